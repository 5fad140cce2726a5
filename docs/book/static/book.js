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
