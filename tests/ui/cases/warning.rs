#![deny(warnings)]

dsm_runtime::dsm_filter! {
    filter Mass;
    const spare = 1;
    state x, dx;
    input u in [-1, 1];
    reference v;
    dynamics { der(x) = dx; der(dx) = u; }
    equilibrium { x = v; dx = 0; u = 0; }
    prestabilizer { u = v - x - 2 * dx; }
    constraints { wall: abs(x) <= 1; }
    settings { horizon = 8; period = 0.01; }
}

fn main() {}
