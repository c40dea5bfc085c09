//! Which observations stand nearest to each.

use rayon::prelude::*;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::observation::Observation;

/// For each site, the indices of up to `count` others, nearest first.
pub fn nearest_neighbours(sites: &[&Observation], count: usize) -> Vec<Vec<usize>> {
    let indexed = sites.iter().enumerate();
    let points = indexed.map(|(index, site)| GeomWithData::new(site.at(), index));
    let tree = RTree::bulk_load(points.collect());
    let of_site = |site: &&Observation| {
        let nearest = tree.nearest_neighbor_iter(&site.at()).skip(1);
        nearest.take(count).map(|other| other.data).collect()
    };
    sites.par_iter().map(of_site).collect()
}
