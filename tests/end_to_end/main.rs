//! Fogline as its users meet it: the command line and the library, on simulated and real recordings.

mod bad_input;
mod bags;
mod command_line;
mod covariances;
mod data_sets;
mod graphs;
mod loops;
mod manual;
mod maps;
mod odometry;
mod real_data;
mod spinning;
mod stages;
mod support;
