//! Hostile runs that show what the check is for.

use crate::support::*;
use crate::unsafe_cases::case;
use dsm_sim::Interpreted;

/// The same runs hold with the check, so it is the check that keeps the limits.
#[test]
fn without_the_check_limits_break() {
    let unchecked = |name, seconds| {
        let filter = single(&case(name));
        attack(30, &case(name), seconds, || Stepped(filter.clone(), Interpreted::step_unchecked))
    };
    assert!(unchecked("flat_gradient", 3.0).broken() >= 3);
    assert!(unchecked("shrinking_zone", 4.0).failed() >= 3);
}

/// Held this long, even the backup input can carry a speed past its limit within one period.
#[test]
#[ignore = "slow; .ci/run runs it"]
fn at_a_long_period() {
    for name in ["two_link_arm", "cart_pole"] {
        withstands_runs(1000, &at_period(name, 50), 4.0, single);
    }
}
