// Turns keys, clicks, typed text and lassos into commands, which the server takes in order.
// It decides nothing else. Python gives it `inbox`, `answered`, `keys` and `repeatable`.

let sent = 0
let lastKey = null
const isBusy = () => Number(answered.value) < sent

function send(...command) {
  lastKey = command[0] == "key" ? command[1] : null
  inbox.value = JSON.stringify([++sent, ...command])
  document.body.ariaBusy = "true"
}
answered.properties.value.change.connect(() => (document.body.ariaBusy = String(isBusy())))

// Each of Bokeh's widgets has a shadow root, which hides its focus and its elements.
function focused() {
  let element = document.activeElement
  while (element?.shadowRoot?.activeElement) element = element.shadowRoot.activeElement
  return element
}
const marked = (event, name) => event.composedPath().find((each) => each.dataset?.[name])

// Typed text counts when its field is left, unless Escape leaves it.
let edit = null
document.addEventListener("beforeinput", (event) => {
  const field = event.composedPath()[0]
  if (edit?.field != field) edit = {field, before: field.value, command: marked(event, "field")}
}, true)

function leaveField({keep}) {
  if (edit && !keep) edit.field.value = edit.before
  edit?.field.dispatchEvent(new Event("change")) // Bokeh learns the text before the server answers it
  if (edit?.command && keep) send(edit.command.dataset.field, edit.field.value)
  edit = null
}

function nameOf(event) {
  const key = event.key.length == 1 ? event.key.toLowerCase() : event.key
  if (key == "z" && event.shiftKey) return "y"
  if (event.ctrlKey || event.metaKey) return {s: "save", z: "z", y: "y"}[key]
  return key == "=" ? "+" : event.shiftKey && keys.includes(`Shift+${key}`) ? `Shift+${key}` : key
}

document.addEventListener("keydown", (event) => {
  if (!event.key || event.isComposing) return
  const control = focused()
  const key = nameOf(event)
  if (["INPUT", "SELECT"].includes(control.tagName) || control.role == "slider") {
    if (key == "Enter" && control.tagName == "INPUT") {
      edit ??= {field: control, command: marked(event, "field")}
    }
    if (["Enter", "Escape", "Tab", "save"].includes(key)) leaveField({keep: key != "Escape"})
    if (["Enter", "Escape", "save"].includes(key)) control.blur()
    if (key != "save") return
  }
  if (key == "Enter" && event.repeat) event.preventDefault() // it would click a button again and again
  if (event.altKey || !keys.includes(key)) return
  event.preventDefault()
  if (key != "Escape") event.stopPropagation() // Bokeh needs that to give up a lasso
  // A held key goes on no faster than the page follows, so it stops when it is let go.
  if (!event.repeat || (repeatable.includes(key) && !isBusy())) send("key", key)
}, true)

let withShift = false
document.addEventListener("mousedown", (event) => {
  const row = marked(event, "command")
  if (!row || event.button != 0) return
  event.preventDefault() // or Shift would select text
  focused().blur()
  const mode = event.shiftKey ? "range" : event.ctrlKey || event.metaKey ? "toggle" : "only"
  send(...JSON.parse(row.dataset.command), mode)
}, true)

document.addEventListener("pointerdown", (event) => {
  withShift = event.shiftKey
  if (event.composedPath()[0] == edit?.field) return
  leaveField({keep: true})
  if (event.composedPath()[0] != focused()) focused().blur()
}, true)

document.addEventListener("click", (event) => {
  const key = marked(event, "key")?.dataset.key
  if (!key || !event.composedPath().some((each) => each.tagName == "BUTTON")) return
  const isSecond = event.detail > 1 || (key == lastKey && isBusy())
  if (!isSecond || repeatable.includes(key)) send("key", key)
}, true)

document.addEventListener("lasso", ({detail}) => send("lasso", ...detail, withShift))

// A control that the mouse has set gives the keys back.
document.addEventListener("pointerup", () => {
  if (focused().tagName == "BUTTON" || focused().role == "slider") focused().blur()
}, true)
document.addEventListener("input", (event) => {
  const control = event.composedPath()[0]
  if (control.tagName == "SELECT") setTimeout(() => control.blur())
}, true)
