//! Arguments and results as C lays them out.

use super::functions::Place;
use crate::export::Precision;

/// A C array or struct: reals, then up to three `int32_t`, then perhaps one more real.
pub(super) struct Record {
    words: Vec<u64>,
    reals: usize,
    precision: Precision,
}

impl Record {
    /// Always `reals` long, whatever the length of `values`: the calls rely on that.
    pub fn new(precision: Precision, reals: usize, values: &[f64]) -> Self {
        let mut words = vec![0; reals + 3];
        for i in 0..reals {
            let value = values.get(i).copied().unwrap_or(f64::NAN);
            match precision {
                Precision::F32 => bytemuck::cast_slice_mut(&mut words)[i] = value as f32,
                Precision::F64 => words[i] = value.to_bits(),
            }
        }
        Self { words, reals, precision }
    }

    pub fn place(&mut self) -> Place {
        self.words.as_mut_ptr()
    }

    pub fn reals(&self) -> Vec<f64> {
        match self.precision {
            Precision::F32 => {
                bytemuck::cast_slice::<_, f32>(&self.words)[..self.reals].iter().map(|&x| x.into()).collect()
            }
            Precision::F64 => bytemuck::cast_slice(&self.words)[..self.reals].to_vec(),
        }
    }

    pub fn integer(&self, index: usize) -> i32 {
        let first = self.reals * if self.precision == Precision::F32 { 1 } else { 2 };
        bytemuck::cast_slice(&self.words)[first + index]
    }

    pub fn last_real(&self) -> f64 {
        match self.precision {
            Precision::F32 => f32::from_bits(self.integer(3).cast_unsigned()).into(),
            Precision::F64 => f64::from_bits(self.words[self.reals + 2]),
        }
    }

    pub fn index(&self, index: usize) -> Option<usize> {
        self.integer(index).try_into().ok()
    }
}
