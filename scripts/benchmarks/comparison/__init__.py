"""What the benchmarks share: recordings with known spikes, the peers, and measuring."""
