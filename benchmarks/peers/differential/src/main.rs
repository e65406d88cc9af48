//! differential-dataflow on one thread, keeping a transitive closure up to date.
//!
//! Each line of the input is a batch: triples of a source, a target, and 1 or -1. For each it prints the CPU seconds,
//! the size of the closure, and the checksum that `beside_peers.py` computes too.
use std::{cell::RefCell, io, rc::Rc};

use cpu_time::ProcessTime;
use differential_dataflow::{input::Input, operators::Iterate};
use timely::dataflow::ProbeHandle;

fn main() {
    let batches: Vec<Vec<isize>> = io::stdin()
        .lines()
        .map(|line| line.unwrap().split_whitespace().map(|word| word.parse().unwrap()).collect())
        .collect();
    timely::execute_directly(move |worker| {
        let digest = Rc::new(RefCell::new([0isize; 2]));
        let done = ProbeHandle::new();
        let mut edges = worker.dataflow::<u32, _, _>(|scope| {
            let (handle, links) = scope.new_collection::<(u32, u32), isize>();
            let digest = Rc::clone(&digest);
            // A pair is keyed by its end, which is where the next link starts.
            let steps = links.clone().map(|(start, end)| (end, start));
            steps
                .clone()
                .iterate(|inner, pairs| {
                    let longer = pairs.join_map(links.enter(inner), |_, start, end| (*end, *start));
                    longer.concat(steps.enter(inner)).distinct()
                })
                .inspect(move |((end, start), _, weight)| {
                    let mut sums = digest.borrow_mut();
                    sums[0] += weight;
                    sums[1] += weight * ((*start as isize * 7919 + *end as isize) % 1_000_003);
                })
                .probe_with(&done);
            handle
        });
        for (number, batch) in (1..).zip(&batches) {
            let began = ProcessTime::now();
            for change in batch.chunks(3) {
                edges.update((change[0] as u32, change[1] as u32), change[2]);
            }
            edges.advance_to(number);
            edges.flush();
            worker.step_while(|| done.less_than(&number));
            let [size, checksum] = *digest.borrow();
            println!("{} {size} {checksum}", began.elapsed().as_secs_f64());
        }
    });
}
