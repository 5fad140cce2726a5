// A phone hides its scroll bars, so an equation that is cut off would look whole.
document.addEventListener("DOMContentLoaded", () => {
  const observer = new ResizeObserver((changes) => {
    for (const { target } of changes) {
      const width = target.querySelector("mjx-math")?.getBoundingClientRect().width;
      target.classList.toggle("too-wide", width > target.clientWidth + 1);
    }
  });
  document.querySelectorAll("div.math").forEach((equation) => observer.observe(equation));
});

// On a phone the contents cover the page, and the theme leaves them open after a choice.
document.addEventListener("click", ({ target }) => {
  target.closest("dialog a[href]")?.closest("dialog").close();
}, { capture: true });
