//! A map as points and an occupancy grid.

/// A cell of the grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occupancy {
    /// No radar has seen it.
    Unknown,
    /// Radars have seen through it.
    Free,
    /// It has echoed.
    Occupied,
}

/// A map as other software wants it.
#[derive(Clone, Debug)]
pub struct MapDrawing {
    /// x, y and z in the map frame, and a strength from 0 to 1.
    pub points: Vec<[f32; 4]>,
    /// Of the grid's corner with the least x and y.
    pub origin_map: [f64; 2],
    /// The side of the grid's cells.
    pub cell_m: f64,
    /// Cells a row.
    pub width: usize,
    /// Rows of rising y.
    pub grid: Vec<Occupancy>,
}

impl MapDrawing {
    /// Rows.
    pub fn height(&self) -> usize {
        self.grid.len() / self.width
    }

    /// At a place in the map frame; unknown outside the grid.
    #[inline]
    pub fn occupancy_at(&self, x: f64, y: f64) -> Occupancy {
        let (column, row) = ((x - self.origin_map[0]) / self.cell_m, (y - self.origin_map[1]) / self.cell_m);
        let is_inside = (0.0..self.width as f64).contains(&column) && (0.0..self.height() as f64).contains(&row);
        if is_inside { self.grid[row as usize * self.width + column as usize] } else { Occupancy::Unknown }
    }
}
