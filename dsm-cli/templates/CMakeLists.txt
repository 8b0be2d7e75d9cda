# In your own project: add_subdirectory(THIS_FOLDER), and target_link_libraries(YOUR_TARGET PRIVATE PREFIX_filter).
cmake_minimum_required(VERSION 3.16)
project(PREFIX_filter NONE)

find_program(DSM_CARGO cargo HINTS "$ENV{HOME}/.cargo/bin")
if(NOT DSM_CARGO)
    message(FATAL_ERROR "The filter is built with cargo. Install Rust from https://rustup.rs")
endif()

# The target is always named. Else cargo's configuration could choose another, and an old library would be linked.
if(DSM_RUST_TARGET)
    set(target "${DSM_RUST_TARGET}")
elseif(CMAKE_CROSSCOMPILING)
    message(FATAL_ERROR "Set DSM_RUST_TARGET to Rust's name of the chip, such as thumbv7em-none-eabihf")
else()
    execute_process(COMMAND "${DSM_CARGO}" -vV OUTPUT_VARIABLE version WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}")
    if(NOT version MATCHES "host: ([^\r\n]+)")
        message(FATAL_ERROR "`cargo -vV` names no host. Set DSM_RUST_TARGET to Rust's name of this machine")
    endif()
    set(target "${CMAKE_MATCH_1}")
endif()
set(flags build --release --target "${target}" --target-dir "${CMAKE_CURRENT_BINARY_DIR}/target")
set(folder "${CMAKE_CURRENT_BINARY_DIR}/target/${target}")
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
