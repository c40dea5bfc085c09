//! Colour scales. Each darkens steadily away from zero, so it reads without colour vision too.
//! All but the rain's are from ColorBrewer (Brewer and Harrower, Apache-2.0).

use serde::Serialize;

use crate::model::Span;

const RAIN: [u32; 10] = [
    0xff_ffff, 0xe2_f2c4, 0xb2_e0b4, 0x75_c7be, 0x3e_a8c6, 0x23_7fba, 0x29_52a5, 0x48_248c,
    0x56_0854, 0x1e_0014,
];
const SPREAD: [u32; 8] = [
    0xff_ffff, 0xff_f7bc, 0xfe_e391, 0xfe_c44f, 0xfe_9929, 0xec_7014, 0xcc_4c02, 0x8c_2d04,
];
const DIVERGING: [u32; 9] = [
    0x8c_510a, 0xbf_812d, 0xdf_c27d, 0xf6_e8c3, 0xff_ffff, 0xc7_eae5, 0x80_cdc1, 0x35_978f,
    0x01_665e,
];
const CHANCE: [u32; 7] = [
    0xff_ffff, 0xfc_c5c0, 0xfa_9fb5, 0xf7_68a1, 0xdd_3497, 0xae_017e, 0x7a_0177,
];

/// The colour of the class that stands for nothing: dry, certain or unchanged.
pub(super) const NEUTRAL: [u8; 3] = [255; 3];

/// The class of a cell without data. The others count from 1.
pub(super) const MISSING: u8 = 0;

pub struct Scale {
    /// Where each class but the first begins.
    breaks: Vec<f32>,
    colours: &'static [u32],
}

#[derive(Serialize, utoipa::ToSchema)]
pub struct Class {
    /// The least value of the class; null for the first.
    from: Option<f32>,
    #[schema(example = "#237fba")]
    colour: String,
}

/// A wet five minutes and a wet day differ tenfold, so there are three sets of breaks.
fn by_length<T>(length: Span, [short, medium, long]: [T; 3]) -> T {
    match length {
        length if length <= Span::minutes(15) => short,
        length if length <= Span::hours(3) => medium,
        _ => long,
    }
}

impl Scale {
    pub fn rain(length: Span) -> Self {
        let breaks = [
            [0.02, 0.1, 0.2, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0],
            [0.1, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 50.0],
            [0.2, 2.0, 5.0, 10.0, 20.0, 30.0, 50.0, 100.0, 150.0],
        ];
        Self {
            breaks: by_length(length, breaks).into(),
            colours: &RAIN,
        }
    }

    pub fn spread(length: Span) -> Self {
        let breaks = [
            [0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0],
            [0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0],
            [0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0],
        ];
        Self {
            breaks: by_length(length, breaks).into(),
            colours: &SPREAD,
        }
    }

    pub fn difference(length: Span) -> Self {
        let above = by_length(
            length,
            [
                [0.05_f32, 0.2, 0.5, 2.0],
                [0.2, 1.0, 3.0, 10.0],
                [0.5, 3.0, 10.0, 30.0],
            ],
        );
        Self {
            breaks: above.iter().rev().map(|mm| -mm).chain(above).collect(),
            colours: &DIVERGING,
        }
    }

    pub fn probability() -> Self {
        Self {
            breaks: vec![0.01, 0.1, 0.3, 0.5, 0.7, 0.9],
            colours: &CHANCE,
        }
    }

    pub fn classify(&self, field: &[f32]) -> Vec<u8> {
        let class = |value: &f32| match value.is_nan() {
            true => MISSING,
            false => 1 + self.breaks.iter().filter(|least| value >= least).count() as u8,
        };
        field.iter().map(class).collect()
    }

    pub fn legend(&self) -> Vec<Class> {
        let starts = [None]
            .into_iter()
            .chain(self.breaks.iter().copied().map(Some));
        starts
            .zip(self.colours)
            .map(|(from, colour)| Class {
                from,
                colour: format!("#{colour:06x}"),
            })
            .collect()
    }

    pub(super) fn colours(&self) -> impl Iterator<Item = [u8; 3]> {
        self.colours
            .iter()
            .map(|colour| [16, 8, 0].map(|shift| (colour >> shift) as u8))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_scale_darkens_away_from_its_neutral_class() {
        let hour = Span::hours(1);
        for scale in [
            Scale::rain(hour),
            Scale::spread(hour),
            Scale::difference(hour),
            Scale::probability(),
        ] {
            assert_eq!(scale.colours.len(), scale.breaks.len() + 1);
            let luma =
                |[r, g, b]: [u8; 3]| 30 * u32::from(r) + 59 * u32::from(g) + 11 * u32::from(b);
            let lightness: Vec<u32> = scale.colours().map(luma).collect();
            let zero = usize::from(scale.classify(&[0.0])[0]) - 1;
            assert_eq!(scale.colours().nth(zero), Some(NEUTRAL));
            assert!(lightness[..=zero].is_sorted() && lightness[zero..].iter().rev().is_sorted());
        }
    }
}
