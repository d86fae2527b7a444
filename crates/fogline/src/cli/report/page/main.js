// Joins the page's data, the map and the charts.

const data = JSON.parse(byId("data").textContent);
const timeline = new Timeline(data.duration_s);
byId("explorer").hidden = false;
const driveMap = new DriveMap(data.layers, timeline);
document.querySelectorAll(".chart").forEach((figure, index) => new Chart(figure, data.charts[index], timeline));

function showTime() {
  const { cursorS, fromS, toS, spanS, isZoomed } = timeline, text = timeS => numberText(timeS, spanS / 500);
  byId("time").textContent = cursorS >= 0 ? `at ${text(cursorS)} s` : `${text(fromS)} to ${text(toS)} s`;
  byId("whole-drive").disabled = !isZoomed;
}
for (const type of ["span", "cursor"]) timeline.addEventListener(type, showTime);
byId("whole-drive").addEventListener("click", () => timeline.showAll());
showTime();
