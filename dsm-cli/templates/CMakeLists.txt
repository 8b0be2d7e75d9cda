# In your own project: add_subdirectory(THIS_FOLDER), and target_link_libraries(YOUR_TARGET PRIVATE PREFIX_filter).
cmake_minimum_required(VERSION 3.16)
project(PREFIX_filter NONE)

find_program(DSM_CARGO cargo HINTS "$ENV{HOME}/.cargo/bin")
if(NOT DSM_CARGO)
    message(FATAL_ERROR "The filter is built with cargo. Install Rust from https://rustup.rs")
endif()

set(folder "${CMAKE_CURRENT_BINARY_DIR}/target")
set(flags build --release --target-dir "${folder}")
if(DSM_RUST_TARGET)
    list(APPEND flags --target "${DSM_RUST_TARGET}")
    string(APPEND folder "/${DSM_RUST_TARGET}")
elseif(CMAKE_CROSSCOMPILING)
    message(FATAL_ERROR "Set DSM_RUST_TARGET to Rust's name of the chip, such as thumbv7em-none-eabihf")
endif()
if(MSVC)
    set(library "${folder}/release/PREFIX.lib")
else()
    set(library "${folder}/release/libPREFIX.a")
endif()

# Cargo itself knows when there is nothing to do.
add_custom_target(PREFIX_filter_build COMMAND "${DSM_CARGO}" ${flags}
    WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}" BYPRODUCTS "${library}" VERBATIM)
add_library(PREFIX_filter STATIC IMPORTED GLOBAL)
set_target_properties(PREFIX_filter PROPERTIES
    IMPORTED_LOCATION "${library}" INTERFACE_INCLUDE_DIRECTORIES "${CMAKE_CURRENT_SOURCE_DIR}/include")
add_dependencies(PREFIX_filter PREFIX_filter_build)
