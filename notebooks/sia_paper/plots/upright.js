// vtk.js turns a view like a ball. Keep its camera upright and above the ground instead.
function keepUpright(camera) {
  let isCorrecting = false;
  const correct = () => {
    if (isCorrecting) return;
    isCorrecting = true;
    const focus = camera.getFocalPoint();
    const [east, north, up] = camera.getPosition().map((value, axis) => value - focus[axis]);
    const distance = Math.hypot(east, north, up);
    const azimuth = Math.atan2(north, east);
    const elevation = Math.min(Math.max(Math.asin(up / distance), 0.15), 1.4);
    const level = distance * Math.cos(elevation);
    camera.setPosition(
      focus[0] + level * Math.cos(azimuth),
      focus[1] + level * Math.sin(azimuth),
      focus[2] + distance * Math.sin(elevation),
    );
    camera.setViewUp(0, 0, 1);
    isCorrecting = false;
  };
  camera.onModified(correct);
  correct();
}

const waiting = setInterval(() => {
  const scene = window.global?.renderWindow?.getRenderers().find((one) => one.getActors().length);
  if (scene) {
    clearInterval(waiting);
    keepUpright(scene.getActiveCamera());
  }
}, 100);
