#![deny(warnings)]

// The second model comes from the cache. Its warning and its name must point at its own lines.
mod first {
    dsm_runtime::dsm_filter! {
        filter Integrator; const spare = 1;
        state x; input u in [-1, 1]; reference v;
        dynamics { der(x) = u; } equilibrium { x = v; u = 0; } prestabilizer { u = v - x; }
        constraints { wall: abs(x) <= 2; } settings { horizon = 4; period = 0.01; }
    }
}

mod second {
    dsm_runtime::dsm_filter! {
        filter Integrator;
        const spare = 1;
        state x; input u in [-1, 1]; reference v;
        dynamics { der(x) = u; } equilibrium { x = v; u = 0; } prestabilizer { u = v - x; }
        constraints { wall: abs(x) <= 2; } settings { horizon = 4; period = 0.01; }
    }

    pub fn without_a_precision(_: Integrator) {}
}

fn main() {}
