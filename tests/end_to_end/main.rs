//! Fogline as its users meet it: the command line and the library, on simulated and real recordings.

mod bad_input;
mod bags;
mod browser;
mod check;
mod command_line;
mod covariances;
mod data_sets;
#[cfg(feature = "learned")]
mod deepego;
mod drivers;
mod faults;
mod graphs;
#[cfg(feature = "learned")]
mod learned_registration;
mod limits;
mod localisation;
mod loops;
mod manual;
mod manual_links;
mod manual_ros;
mod maps;
mod odometry;
mod outages;
mod point_data_sets;
mod raw_bags;
mod real_data;
mod report;
mod set_ups;
mod spinning;
mod stages;
mod support;
mod threads;
#[cfg(feature = "learned")]
mod training;
