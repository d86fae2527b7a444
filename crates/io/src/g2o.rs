//! Pose graphs in g2o's text format.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
use fogline_core::graph::{Edge, EdgeKind, Graph, GyroLink, PLANAR_AXES};
use fogline_core::{Mat6, Pose, Rotation, Vec3, counted_warnings, lie};
use nalgebra::{DMatrix, Quaternion};

/// The tags of vertices and edges, in the plane and in space.
const TAGS: [[&str; 2]; 2] = [["VERTEX_SE2", "EDGE_SE2"], ["VERTEX_SE3:QUAT", "EDGE_SE3:QUAT"]];
/// No coordinate or weight is larger; squares of larger ones would overflow.
const MAX_VALUE: f64 = 1e30;

pub struct G2oFile {
    /// Its poses are in the order of their ids.
    pub graph: Graph,
    /// For each pose, its id and the first line that names it.
    pub vertices: Vec<(u64, usize)>,
    pub warnings: Vec<String>,
    edge_lines: Vec<String>,
}

/// What the lines have said so far.
#[derive(Default)]
struct Reader {
    planar: Option<bool>,
    /// By id: the first line that names it, and its pose if it has a line of its own.
    vertices: BTreeMap<u64, (usize, Option<Pose>)>,
    edges: Vec<([u64; 2], Pose, Mat6, String)>,
    repaired: u64,
    fixed: u64,
}

impl G2oFile {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&crate::text::read(path)?).map_err(|error| anyhow!("{}: {error}", path.display()))
    }

    fn parse(text: &str) -> Result<Self> {
        let mut reader = Reader::default();
        for (text, line) in text.lines().zip(1..) {
            reader.take(text, line).map_err(|error| anyhow!("line {line}: {error}"))?;
        }
        ensure!(!reader.edges.is_empty(), "it has no {} or {} lines, so it is no pose graph", TAGS[0][1], TAGS[1][1]);
        let vertices: Vec<(u64, usize)> = reader.vertices.iter().map(|(id, (line, _))| (*id, *line)).collect();
        let poses = reader.vertices.values().map(|(_, pose)| pose.unwrap_or_default()).collect();
        let edge = |(ids, measured, information, text): ([u64; 2], _, _, _)| {
            let [from, to] = ids.map(|id| vertices.partition_point(|(own, _)| *own < id));
            let kind = if from.abs_diff(to) == 1 { EdgeKind::Odometry } else { EdgeKind::Loop };
            (Edge { from, to, measured, information, kind, gyro: GyroLink::default() }, text)
        };
        let (edges, edge_lines) = reader.edges.into_iter().map(edge).unzip();
        let warnings = counted_warnings(&[
            (
                reader.vertices.values().filter(|(_, pose)| pose.is_none()).count() as u64,
                "poses have no vertex line, and were placed by their edges; add the lines to start from your own guess",
            ),
            (
                reader.repaired,
                "information matrices are not positive definite; their eigenvalues were raised to just above zero. \
                 Check that each is written as its upper triangle, row by row",
            ),
            (
                reader.fixed,
                "FIX lines were ignored; the vertex with the lowest id is the one that is held, so renumber the \
                 vertices to hold another",
            ),
        ]);
        Ok(Self { graph: Graph { planar: reader.planar == Some(true), poses, edges }, vertices, warnings, edge_lines })
    }

    /// The graph's present poses, and the edges as they were read. Those not `kept` become comments.
    pub fn to_text(&self, kept: &[bool]) -> String {
        let mut text = String::new();
        for ((id, _), pose) in self.vertices.iter().zip(&self.graph.poses) {
            let (p, q) = (pose.translation.vector, pose.rotation.coords);
            _ = match self.graph.planar {
                true => writeln!(text, "{} {id} {} {} {}", TAGS[0][0], p.x, p.y, lie::heading(&pose.rotation)),
                false => writeln!(text, "{} {id} {} {} {} {} {} {} {}", TAGS[1][0], p.x, p.y, p.z, q.x, q.y, q.z, q.w),
            };
        }
        for (line, is_kept) in self.edge_lines.iter().zip(kept) {
            text.extend([if *is_kept { "" } else { "# rejected: " }, line, "\n"]);
        }
        text
    }
}

impl Reader {
    fn take(&mut self, text: &str, line: usize) -> Result<()> {
        let text = text.split('#').next().unwrap_or_default();
        let words: Vec<&str> = text.split([' ', '\t', ',', ';']).filter(|word| !word.is_empty()).collect();
        let Some((tag, rest)) = words.split_first() else { return Ok(()) };
        if *tag == "FIX" {
            self.fixed += 1;
            return Ok(());
        }
        let Some(kind) = TAGS.as_flattened().iter().position(|known| known == tag) else {
            bail!("'{tag}' is none of {}; remove the line, or start it with #", TAGS.as_flattened().join(", "));
        };
        let (planar, id_count) = (kind < 2, 1 + kind % 2);
        ensure!(
            *self.planar.get_or_insert(planar) == planar,
            "2D and 3D lines are mixed; a graph must be one or the other"
        );
        let (pose_count, axes): (usize, &[usize]) = if planar { (3, &PLANAR_AXES) } else { (7, &[0, 1, 2, 3, 4, 5]) };
        let expected = id_count + pose_count + (id_count - 1) * axes.len() * (axes.len() + 1) / 2;
        ensure!(
            rest.len() == expected,
            "{tag} needs {expected} numbers, and has {}; correct or remove the line",
            rest.len()
        );

        let id = |word: &&str| word.parse::<u64>().map_err(|_| anyhow!("'{word}' is not a vertex id"));
        let number = |word: &&str| {
            word.parse()
                .ok()
                .filter(|value: &f64| value.abs() < MAX_VALUE)
                .ok_or_else(|| anyhow!("'{word}' is not a finite number"))
        };
        let ids: Vec<u64> = rest[..id_count].iter().map(id).collect::<Result<_>>()?;
        let values: Vec<f64> = rest[id_count..].iter().map(number).collect::<Result<_>>()?;
        let pose = pose(&values[..pose_count])?;
        for id in &ids {
            self.vertices.entry(*id).or_insert((line, None));
        }
        if let [from, to] = ids[..] {
            ensure!(from != to, "the edge joins vertex {from} to itself; remove the line");
            let information = self.information(&values[pose_count..], axes)?;
            self.edges.push(([from, to], pose, information, words.join(" ")));
        } else if let Some((_, own)) = self.vertices.get_mut(&ids[0]) {
            ensure!(own.replace(pose).is_none(), "vertex {} is given twice; remove one of its lines", ids[0]);
        }
        Ok(())
    }

    /// From its upper triangle, row by row.
    fn information(&mut self, upper: &[f64], axes: &[usize]) -> Result<Mat6> {
        let mut matrix = DMatrix::zeros(axes.len(), axes.len());
        for ((row, column), value) in
            (0..axes.len()).flat_map(|row| (row..axes.len()).map(move |column| (row, column))).zip(upper)
        {
            (matrix[(row, column)], matrix[(column, row)]) = (*value, *value);
        }
        if matrix.clone().cholesky().is_none() {
            self.repaired += 1;
            let mut eigen =
                matrix.try_symmetric_eigen(1e-12, 1000).ok_or_else(|| anyhow!("its information matrix is unusable"))?;
            let floor = 1e-6 * eigen.eigenvalues.amax().max(1e-3);
            eigen.eigenvalues.apply(|value| *value = value.max(floor));
            matrix = eigen.recompose();
        }
        let at = |axis: usize| axes.iter().position(|own| *own == axis);
        Ok(Mat6::from_fn(|row, column| at(row).zip(at(column)).map_or(0.0, |place| matrix[place])))
    }
}

fn pose(values: &[f64]) -> Result<Pose> {
    if let [x, y, heading] = *values {
        return Ok(Pose::new(Vec3::new(x, y, 0.0), Vec3::z() * heading));
    }
    let quaternion = Quaternion::new(values[6], values[3], values[4], values[5]);
    ensure!(
        (quaternion.norm() - 1.0).abs() < 0.05,
        "its quaternion is not of unit length; the order is x y z qx qy qz qw"
    );
    Ok(lie::pose(Vec3::from_column_slice(&values[..3]), Rotation::new_normalize(quaternion)))
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    const TEXT: &str = "VERTEX_SE2 10 1 2 0.5\n\nEDGE_SE2 10 20 1 0 0.1 4 1 0 5 0 6 # odometry\n\
                        EDGE_SE2 20 30 1 0 0 1 0 0 1 0 1\nEDGE_SE2 30 10 -2 0 0 1 3 0 1 0 1\n";

    #[test]
    fn reads_sparse_ids_repairs_what_it_can_and_writes_what_it_read() {
        let file = G2oFile::parse(TEXT).unwrap();
        let (edges, information) = (&file.graph.edges, file.graph.edges[0].information);
        assert_eq!(
            Vec::from_iter(edges.iter().map(|edge| (edge.from, edge.to, edge.kind == EdgeKind::Loop))),
            [(0, 1, false), (1, 2, false), (2, 0, true)]
        );
        assert_eq!([information.m11, information.m21, information.m22, information.m66], [4.0, 1.0, 5.0, 6.0]);
        assert!(
            file.warnings[0].starts_with("2 poses have no vertex") && file.warnings[1].starts_with("1 information")
        );
        let again = G2oFile::parse(&file.to_text(&[true, true, false])).unwrap();
        assert!(
            again.graph.edges.len() == 2
                && (again.graph.poses[0].to_matrix() - file.graph.poses[0].to_matrix()).amax() < 1e-12
        );
    }

    #[test]
    fn errors_name_the_line_and_the_cause() {
        for (from, to, expected) in [
            ("0 5 0 6", "0 5 0", "line 3: EDGE_SE2 needs 11 numbers, and has 10"),
            ("0.1", "nan", "line 3: 'nan' is not a finite number"),
            ("20 30", "20 20", "line 4: the edge joins vertex 20 to itself"),
            ("20 30", "20 -3", "line 4: '-3' is not a vertex id"),
            ("\n\n", "\nVERTEX_SE2 10 0 0 0\n", "line 2: vertex 10 is given twice"),
            ("\n\n", "\nVERTEX_XY 5 0 0\n", "line 2: 'VERTEX_XY' is none of"),
            ("\n\n", "\nVERTEX_SE3:QUAT 5 0 0 0 0 0 0 1\n", "line 2: 2D and 3D"),
        ] {
            let error = G2oFile::parse(&TEXT.replace(from, to)).err().unwrap().to_string();
            assert!(error.starts_with(expected), "{error}");
        }
    }

    #[test]
    fn damaged_text_is_an_error_or_a_sound_graph() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(14);
        for _ in 0..5000 {
            let mut bytes = TEXT.as_bytes().to_vec();
            (0..2).for_each(|_| bytes[rng.random_range(0..TEXT.len())] = b"0123456789e-. \n#"[rng.random_range(0..16)]);
            if let Ok(G2oFile { graph, .. }) = G2oFile::parse(&String::from_utf8(bytes).unwrap()) {
                assert!(
                    graph
                        .edges
                        .iter()
                        .all(|edge| edge.from.max(edge.to) < graph.poses.len() && edge.information.sum().is_finite())
                );
            }
        }
    }
}
