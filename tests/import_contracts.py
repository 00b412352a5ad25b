"""A contract for import-linter: a package is entered through its `__init__` alone."""

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output


def is_private_to_another(importer: str, imported: str) -> bool:
    """A module may use the private modules of its own package, and of the packages around that."""
    package, _, name = imported.rpartition(".")
    return name.startswith("_") and not f"{importer}.".startswith(f"{package}.")


class ThroughInit(Contract):
    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        faults = sorted(
            f"{importer} imports {imported}"
            for importer in graph.modules
            for imported in graph.find_modules_directly_imported_by(importer)
            if is_private_to_another(importer, imported)
        )
        return ContractCheck(kept=not faults, metadata={"faults": faults})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for fault in check.metadata["faults"]:
            output.print_error(fault)
