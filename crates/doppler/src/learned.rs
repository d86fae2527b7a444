//! Puts a learned method's twists into the scans, and holds the scans back for as long as it smooths.

use std::collections::VecDeque;

use fogline_core::doppler::LearnedVelocity;
use fogline_core::messages::{LabelledScan, Scan};
use fogline_core::{Mat3, Vec3};

/// Without a method, scans pass straight through.
#[derive(Default)]
pub(crate) struct Learned {
    pub method: Option<Box<dyn LearnedVelocity>>,
    held: VecDeque<LabelledScan>,
    ready: VecDeque<LabelledScan>,
    /// In a row. The first few may be, until a radar far from the base frame shows that this is a vehicle.
    pub unfit_scans: u64,
}

fn is_fit(scan: &Scan) -> bool {
    scan.wheeled && scan.sweep.is_none()
}

impl Learned {
    /// The radar's velocity and its covariance. The scan must then go to `push`.
    pub fn velocity(&mut self, scan: &Scan) -> Option<(Vec3, Mat3)> {
        self.method.as_mut().filter(|_| is_fit(scan)).map(|method| method.push(scan))
    }

    pub fn push(&mut self, labelled: LabelledScan) {
        match self.method.as_ref().filter(|_| is_fit(&labelled.scan)).map(|method| method.delay_scans()) {
            Some(delay_scans) => {
                self.unfit_scans = 0;
                self.held.push_back(labelled);
                self.release(delay_scans);
            }
            None => {
                self.unfit_scans += u64::from(self.method.is_some());
                self.release(0);
                self.ready.push_back(labelled);
            }
        }
    }

    /// Finishes all but the last `kept` scans.
    pub fn release(&mut self, kept: usize) {
        while self.held.len() > kept
            && let Some(mut labelled) = self.held.pop_front()
        {
            let twist = self.method.as_ref().and_then(|method| method.twist(self.held.len()));
            labelled.twist = twist.unwrap_or(labelled.twist);
            self.ready.push_back(labelled);
        }
    }

    pub fn pop(&mut self) -> Option<LabelledScan> {
        self.ready.pop_front()
    }

    pub fn start_again(&mut self) {
        self.release(0);
        self.method.iter_mut().for_each(|method| method.reset());
    }
}
