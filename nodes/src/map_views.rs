//! The trajectory and the map, as the messages that RViz and Nav2 read.

use fogline_core::drawing::{MapDrawing, Occupancy};
use fogline_core::input::PackedCloud;
use fogline_core::keyframe::Map;
use fogline_core::{Pose, Stamp};
use r2r::geometry_msgs::msg::{PoseStamped, Vector3};
use r2r::nav_msgs::msg::{OccupancyGrid, Path};
use r2r::sensor_msgs::msg::PointCloud2;
use r2r::std_msgs::msg::{ColorRGBA, Header};
use r2r::visualization_msgs::msg::{Marker, MarkerArray};

use crate::standard;

/// Of visualization_msgs/Marker: two of its types, and two of its actions.
const LINE_LIST: i32 = 5;
const SPHERE_LIST: i32 = 7;
const ADD: i32 = 0;
const DELETE: i32 = 2;

pub fn path(trajectory: &[(Stamp, Pose)], header: Header) -> Path {
    let stamped = |(stamp, pose): &(Stamp, Pose)| PoseStamped {
        header: standard::header(*stamp, &header.frame_id),
        pose: standard::pose(pose),
    };
    Path { poses: trajectory.iter().map(stamped).collect(), header }
}

pub fn points(drawing: &MapDrawing, header: Header) -> PointCloud2 {
    let values = drawing.points.iter().flatten().map(|value| f64::from(*value));
    standard::packed(PackedCloud::of_f32(&["x", "y", "z", "intensity"], values), header)
}

pub fn occupancy(drawing: &MapDrawing, header: Header) -> OccupancyGrid {
    let percent = |cell: &Occupancy| match cell {
        Occupancy::Unknown => -1,
        Occupancy::Free => 0,
        Occupancy::Occupied => 100,
    };
    let data = drawing.grid.iter().map(percent).collect();
    standard::grid(header, drawing.origin_map, drawing.cell_m, drawing.width, data)
}

/// A line for each loop and a dot at its later end: green if kept and red if rejected.
pub fn loops(map: &Map, header: &Header) -> MarkerArray {
    let mut markers = Vec::new();
    for (name, is_kept, [r, g, b]) in [("kept", true, [0.2, 0.9, 0.4]), ("rejected", false, [1.0, 0.2, 0.2])] {
        let ends = map.loops_with_ends().filter(|(own, _)| own.is_kept == is_kept).flat_map(|(_, ends)| ends);
        let places: Vec<_> = ends.map(|end| standard::pose(&end.map_from_base).position).collect();
        let cell_m = map.keyframes.last().map_or(0.25, |last| last.keyframe.scale.cell_m);
        let dots = places.iter().skip(1).step_by(2).cloned().collect();
        for (type_, points, size_m) in [(SPHERE_LIST, dots, 5.0 * cell_m), (LINE_LIST, places, cell_m)] {
            markers.push(Marker {
                header: header.clone(),
                ns: name.into(),
                id: type_,
                type_,
                action: if Vec::is_empty(&points) { DELETE } else { ADD },
                pose: standard::pose(&Pose::identity()),
                scale: Vector3 { x: size_m, y: size_m, z: size_m },
                color: ColorRGBA { r, g, b, a: 1.0 },
                points,
                ..Default::default()
            });
        }
    }
    MarkerArray { markers }
}
