cmake_minimum_required(VERSION 3.16)
project(fogline C)

find_package(ament_cmake REQUIRED)
find_program(CARGO cargo HINTS "$ENV{HOME}/.cargo/bin")
if(NOT CARGO)
  message(FATAL_ERROR "cargo was not found. Install Rust 1.89 or later from https://rustup.rs")
endif()

get_filename_component(repository "${PROJECT_SOURCE_DIR}/.." REALPATH)
set(CARGO_TARGET_DIR "${PROJECT_BINARY_DIR}/target" CACHE PATH "Where cargo builds")
option(FOGLINE_LEARNED "Build the learned methods, which need Rust 1.95 or later" OFF)
set(features "")
if(FOGLINE_LEARNED)
  set(features --features learned)
endif()

# Without a filter, r2r generates bindings for every message package that it finds.
file(STRINGS message-packages.txt packages)
string(REPLACE ";" "$<SEMICOLON>" packages "${packages}")

add_custom_target(nodes ALL
  COMMAND "${CMAKE_COMMAND}" -E env "IDL_PACKAGE_FILTER=${packages}"
    "${CARGO}" build --release --locked --package fogline-nodes ${features} --target-dir "${CARGO_TARGET_DIR}"
  # Where r2r 0.9 takes its bindings from its own cache, it leaves out use_sim_time. So it is kept from doing that.
  COMMAND sh -c [[rm -f "$0"/release/build/r2r-*/out/*/done]] "${CARGO_TARGET_DIR}"
  WORKING_DIRECTORY "${repository}"
  VERBATIM)

foreach(node preprocess doppler_velocity imu_preintegration registration loop_closure pose_graph play)
  install(PROGRAMS "${CARGO_TARGET_DIR}/release/${node}" DESTINATION lib/${PROJECT_NAME})
endforeach()
install(DIRECTORY "${repository}/launch" "${repository}/config" "${repository}/bags" DESTINATION share/${PROJECT_NAME})
ament_package()
