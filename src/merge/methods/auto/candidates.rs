//! The models that `auto` weighs. They differ in kind, from the radar's pattern as it is to the gauges alone.

/// Variances are in the unit of [`super::covariance::Covariance`].
#[derive(Clone, Copy)]
pub struct Candidate {
    pub name: &'static str,
    /// Its weight before any gauge has spoken, as a logarithm.
    pub log_prior: f64,
    /// The slope on the radar that it starts from, and the variance about that.
    pub slope: f64,
    pub slope_variance: f64,
    /// Whether it also has a smooth curve in the radar's value, and a local shift.
    pub is_flexible: bool,
    pub structure: Structure,
}

#[derive(Clone, Copy)]
pub enum Structure {
    /// At the short, the middle and the long range: the variances of an offset, and of a slope on the radar.
    Nested {
        nugget: f64,
        offsets: [f64; 3],
        slopes: [f64; 3],
    },
    /// The shape of a rolling variogram.
    RollingResiduals,
    RollingRain,
}

pub const CANDIDATES: [Candidate; 6] = [
    Candidate {
        name: "local",
        log_prior: 0.0,
        slope: 1.0,
        slope_variance: 1.2,
        is_flexible: true,
        structure: Structure::Nested {
            nugget: 0.25,
            offsets: [1.0, 0.5, 0.5],
            slopes: [0.0, 0.0, 0.5],
        },
    },
    Candidate {
        name: "regional",
        log_prior: 0.0,
        slope: 1.0,
        slope_variance: 1.2,
        is_flexible: true,
        structure: Structure::Nested {
            nugget: 0.25,
            offsets: [0.2, 1.0, 1.0],
            slopes: [0.0, 0.0, 1.0],
        },
    },
    Candidate {
        name: "free-slope",
        log_prior: -1.0,
        slope: 1.0,
        slope_variance: 30.0,
        is_flexible: true,
        structure: Structure::Nested {
            nugget: 0.05,
            offsets: [0.0, 0.5, 1.0],
            slopes: [0.0, 1.0, 2.0],
        },
    },
    Candidate {
        name: "rolling-ked",
        log_prior: -1.0,
        slope: 1.0,
        slope_variance: 30.0,
        is_flexible: false,
        structure: Structure::RollingResiduals,
    },
    Candidate {
        name: "weak-radar",
        log_prior: -1.0,
        slope: 0.5,
        slope_variance: 0.3,
        is_flexible: false,
        structure: Structure::Nested {
            nugget: 0.1,
            offsets: [0.5, 1.0, 1.0],
            slopes: [0.0; 3],
        },
    },
    Candidate {
        name: "gauges-alone",
        log_prior: -2.0,
        slope: 0.0,
        slope_variance: 0.0,
        is_flexible: false,
        structure: Structure::RollingRain,
    },
];
