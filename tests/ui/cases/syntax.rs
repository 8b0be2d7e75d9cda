dsm_runtime::dsm_filter! {
    filter Mass;
    state x, dx
    input u in [-1, 1];
    reference v;
    dynamics { der(x) = dx; der(dx) = u; }
    equilibrium { x = v; dx = 0; u = 0; }
    prestabilizer { u = v - x - 2dx; }
    constraints { wall: abs(x) <= 0,5; }
    settings { horizon = 8; period = 0.01; }
}

fn main() {}
