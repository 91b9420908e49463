// Builds elements. Text only ever goes in as text.

export function element(name, properties = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const made = Object.assign(document.createElement(tag), properties);
  made.classList.add(...classes);
  made.append(...children.flat().filter(Boolean));
  return made;
}

export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export function place(target, name, share) {
  target.style.setProperty(`--${name}`, `${100 * share}%`);
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Calls move(x, y), as shares of `area` from its bottom left, while a pointer drags on `handle`.
export function draggable(handle, area, move) {
  const report = (event) => {
    const box = area.getBoundingClientRect();
    const x = (event.clientX - box.left) / box.width;
    move(clamp(x, 0, 1), clamp((box.bottom - event.clientY) / box.height, 0, 1));
  };
  handle.onpointerdown = (event) => {
    handle.setPointerCapture(event.pointerId);
    report(event);
  };
  handle.onpointermove = (event) => handle.hasPointerCapture(event.pointerId) && report(event);
}
