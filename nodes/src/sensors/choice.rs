//! Which topics on the graph are this vehicle's radars and IMU.
//!
//! A vehicle's topics are those in the nodes' namespace or, if that is nested as in /robot1/fogline, in its parent. Where
//! it has none, any serve that do not belong to another Fogline.

use std::collections::BTreeMap;

use fogline_core::config::Config;
use fogline_core::frames::plain_name;
use fogline_io::ros::MessageKind;
use fogline_preprocess::{is_named_like_radar, is_own_output};

/// The types of each topic.
pub type Graph = BTreeMap<String, Vec<String>>;

pub struct Choice<'a> {
    pub config: &'a Config,
    /// Without a slash at its end.
    pub namespace: &'a str,
    pub graph: &'a Graph,
    /// The vehicle's own drivers have had time to show themselves.
    pub has_waited: bool,
}

pub fn kind_of(types: &[String]) -> Option<(&str, MessageKind)> {
    types.iter().find_map(|name| Some((name.as_str(), MessageKind::of_type(name)?)))
}

fn vehicle_of(namespace: &str) -> &str {
    namespace.rsplit_once('/').map(|(parent, _)| parent).filter(|parent| !parent.is_empty()).unwrap_or(namespace)
}

fn is_under(topic: &str, namespace: &str) -> bool {
    topic.strip_prefix(namespace).is_some_and(|rest| rest.starts_with('/'))
}

impl Choice<'_> {
    pub fn imus(&self) -> Vec<&str> {
        let named = std::slice::from_ref(&self.config.imu.topic);
        self.chosen(if named[0].is_empty() { &[] } else { named }, |kind| kind == MessageKind::Imu, |_, _| true)
    }

    pub fn radars(&self) -> Vec<&str> {
        let has_azimuths =
            self.graph.values().any(|types| matches!(kind_of(types), Some((_, MessageKind::NavtechAzimuth))));
        // The node's own clouds are known before the Doppler node has shown itself.
        let own = format!("{}/points_static", self.namespace);
        let is_likely = |topic: &str, kind| match kind {
            // Navtech's driver also makes an image of the turn, without its times and angles.
            MessageKind::Image => is_named_like_radar(topic) && !has_azimuths,
            _ => !is_own_output(topic, self.graph.keys().chain([&own]).map(String::as_str)),
        };
        let settings = self.chosen(&[], |kind| kind == MessageKind::NavtechConfiguration, |_, _| true);
        [self.chosen(&self.config.radar.topics, MessageKind::holds_scans, is_likely), settings].concat()
    }

    fn chosen(
        &self,
        named: &[String],
        is_kind: fn(MessageKind) -> bool,
        is_likely: impl Fn(&str, MessageKind) -> bool,
    ) -> Vec<&str> {
        let all = self.graph.iter().filter_map(|(topic, types)| Some((topic.as_str(), kind_of(types)?.1)));
        let (all, vehicle) = (all.filter(|(_, kind)| is_kind(*kind)), vehicle_of(self.namespace));
        if !named.is_empty() {
            let in_full = |name: &String| {
                Some(format!("{vehicle}/{name}"))
                    .filter(|own| self.graph.contains_key(own))
                    .unwrap_or(format!("/{}", plain_name(name)))
            };
            return all
                .map(|(topic, _)| topic)
                .filter(|topic| named.iter().any(|name| in_full(name) == *topic))
                .collect();
        }
        let likely = all.filter(|(topic, kind)| is_likely(topic, *kind)).map(|(topic, _)| topic);
        let (own, mut others): (Vec<&str>, Vec<&str>) = likely.partition(|topic| is_under(topic, vehicle));
        let foglines = self.graph.iter().filter(|(_, types)| types.iter().any(|name| name == "fogline_msgs/msg/Scan"));
        for theirs in foglines.filter_map(|(topic, _)| Some(vehicle_of(topic.rsplit_once('/')?.0))) {
            others.retain(|topic| theirs.is_empty() || !is_under(topic, theirs));
        }
        if own.is_empty() && (self.has_waited || vehicle == self.namespace) { others } else { own }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_vehicle_takes_its_own_radars_or_else_those_of_no_other() {
        let graph: Graph = [
            ("/a/radar", "radar_msgs/msg/RadarScan"),
            ("/ab/radar", "radar_msgs/msg/RadarScan"),
            ("/ab/fogline/scans", "fogline_msgs/msg/Scan"),
        ]
        .map(|(topic, name)| (topic.to_string(), vec![name.to_string()]))
        .into();
        let mut config = Config::default();
        let radars = |config: &Config, namespace, has_waited| {
            Choice { config, namespace, graph: &graph, has_waited }.radars().join(" ")
        };
        assert_eq!(
            ["/a", "/ab/fogline", "/fogline", "/c/fogline"].map(|own| radars(&config, own, false)),
            ["/a/radar", "/ab/radar", "/a/radar", ""]
        );
        config.radar.topics = vec!["radar".into(), "/a/radar".into()];
        assert_eq!(radars(&config, "/ab/fogline", true), "/a/radar /ab/radar");
    }
}
