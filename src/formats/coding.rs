//! Turns the numbers that a file stores into the values that they stand for.

use rayon::prelude::*;

use super::units::Unit;

/// Enough cells to be worth a thread.
const CELLS_A_TASK: usize = 1 << 17;

/// value = stored × gain + offset, apart from the codes.
#[derive(Clone, Copy, Debug)]
pub struct Coding {
    pub gain: f64,
    pub offset: f64,
    /// NaN stands for no code.
    pub missing: [f64; 2],
    /// The code for no echo, which is dry.
    pub undetect: f64,
    /// What a stored NaN stands for.
    pub nan: f32,
    /// With a unit the values are rain; without one they may be anything.
    pub unit: Option<Unit>,
}

impl Default for Coding {
    fn default() -> Self {
        Self {
            gain: 1.0,
            offset: 0.0,
            missing: [f64::NAN; 2],
            undetect: f64::NAN,
            nan: f32::NAN,
            unit: None,
        }
    }
}

impl Coding {
    #[inline(always)]
    pub fn decode(&self, stored: f64) -> f32 {
        if stored == self.missing[0] || stored == self.missing[1] {
            return f32::NAN;
        }
        if stored == self.undetect {
            return 0.0;
        }
        if stored.is_nan() {
            return self.nan;
        }
        let value = stored * self.gain + self.offset;
        match self.unit {
            Some(unit) => unit.convert(value),
            None if (value as f32).is_finite() => value as f32,
            None => f32::NAN,
        }
    }

    /// Half precision keeps 11 bits, so that a code like 9999 is stored as 9992 or as 10000.
    pub fn restore_code(&self, half: f32) -> f32 {
        let is_near = |code: &f64| (f64::from(half) - code).abs() < code.abs() / 1024.0;
        let code = self
            .missing
            .into_iter()
            .chain([self.undetect])
            .find(|code| code.abs() > 2048.0 && is_near(code));
        code.map_or(half, |code| code as f32)
    }

    /// Codes are written in double precision, even for arrays in single.
    pub fn for_single_precision(self) -> Self {
        let round = |code: f64| f64::from(code as f32);
        Self {
            missing: self.missing.map(round),
            undetect: round(self.undetect),
            ..self
        }
    }
}

/// A coding for one type of number. Small integers go through a table, since dBZ costs an exponential.
pub struct Decoder<T> {
    coding: Coding,
    table: Vec<f32>,
    number: std::marker::PhantomData<T>,
}

impl<T: Stored> Decoder<T> {
    pub fn new(coding: Coding) -> Self {
        let coding = if T::SINGLE {
            coding.for_single_precision()
        } else {
            coding
        };
        Self {
            coding,
            ..Self::tabulated(|stored| coding.decode(stored.to_f64()))
        }
    }

    /// Only for types that have a table.
    pub fn tabulated(value: impl Fn(T) -> f32) -> Self {
        let table = (0..T::TABLE)
            .map(|index| value(T::from_index(index)))
            .collect();
        Self {
            coding: Coding::default(),
            table,
            number: std::marker::PhantomData,
        }
    }

    pub fn decode_into(&self, stored: &[T], values: &mut [f32]) {
        let pairs = values.iter_mut().zip(stored);
        if T::TABLE > 0 {
            let table = &self.table[..T::TABLE];
            pairs.for_each(|(value, stored)| *value = table[stored.index() % T::TABLE]);
        } else if let Some(Unit::Depth(factor) | Unit::Rate(factor)) = self.coding.unit {
            // With the kind of unit fixed, the loop has no call in it, and vectorises.
            let coding = self.coding;
            pulp::Arch::new().dispatch(
                #[inline(always)]
                move || {
                    let coding = Coding {
                        unit: Some(Unit::Depth(factor)),
                        ..coding
                    };
                    for (value, stored) in pairs {
                        *value = coding.decode(stored.to_f64());
                    }
                },
            );
        } else {
            let coding = self.coding;
            pairs.for_each(|(value, stored)| *value = coding.decode(stored.to_f64()));
        }
    }

    pub fn decode(&self, stored: &[T]) -> Vec<f32> {
        let mut values = vec![0.0; stored.len()];
        let tasks = values
            .par_chunks_mut(CELLS_A_TASK)
            .zip(stored.par_chunks(CELLS_A_TASK));
        tasks.for_each(|(values, stored)| self.decode_into(stored, values));
        values
    }
}

pub trait Stored: Copy + Send + Sync {
    /// The number of possible values, or 0 where they are too many for a table.
    const TABLE: usize;
    const SINGLE: bool;
    fn to_f64(self) -> f64;
    fn index(self) -> usize;
    fn from_index(index: usize) -> Self;
}

macro_rules! stored {
    ($($type:ty: $table:expr, $single:expr;)*) => {$(
        impl Stored for $type {
            const TABLE: usize = $table;
            const SINGLE: bool = $single;
            #[inline]
            fn to_f64(self) -> f64 {
                self as f64
            }
            #[inline]
            fn index(self) -> usize {
                self as usize
            }
            fn from_index(index: usize) -> Self {
                index as Self
            }
        }
    )*};
}

stored! {
    u8: 1 << 8, false;
    i8: 1 << 8, false;
    u16: 1 << 16, false;
    i16: 1 << 16, false;
    u32: 0, false;
    i32: 0, false;
    u64: 0, false;
    i64: 0, false;
    f32: 0, true;
    f64: 0, false;
}
