//! differential-dataflow on one thread, keeping up to date what its argument names: `closure`, `distances` from node 0,
//! or the least node of each of the `components`.
//!
//! Each line of the input is a batch: a source, a target, a weight, and 1 or -1, for each edge. For each batch it prints
//! the CPU seconds, the number of results, and the checksum that `beside_peers.py` computes too.
use std::{cell::RefCell, env, io, rc::Rc};

use cpu_time::ProcessTime;
use differential_dataflow::{algorithms::graphs::propagate::propagate_at, input::Input, operators::Iterate};
use timely::dataflow::ProbeHandle;

fn main() {
    let job = env::args().nth(1).unwrap();
    let batches: Vec<Vec<isize>> = io::stdin()
        .lines()
        .map(|line| line.unwrap().split_whitespace().map(|word| word.parse().unwrap()).collect())
        .collect();
    timely::execute_directly(move |worker| {
        let digest = Rc::new(RefCell::new([0isize; 2]));
        let done = ProbeHandle::new();
        let mut edges = worker.dataflow::<u32, _, _>(|scope| {
            let (handle, edges) = scope.new_collection::<(u32, u32, u32), isize>();
            let links = edges.clone().map(|(start, end, _)| (start, end));
            let pairs = match job.as_str() {
                "closure" => {
                    // A pair is keyed by its end, which is where the next link starts.
                    let steps = links.clone().map(|(start, end)| (end, start));
                    let reached = steps.clone().iterate(|inner, pairs| {
                        let longer = pairs.join_map(links.enter(inner), |_, start, end| (*end, *start));
                        longer.concat(steps.enter(inner)).distinct()
                    });
                    reached.map(|(end, start)| (start, end))
                }
                "distances" => {
                    let (_, roots) = scope.new_collection_from(Some((0u32, 0u32)));
                    let roads = edges.map(|(start, end, weight)| (start, (end, weight)));
                    roots.clone().iterate(|inner, known| {
                        let further = known.join_map(roads.enter(inner), |_, so_far, (end, weight)| (*end, so_far + weight));
                        further.concat(roots.enter(inner)).reduce(|_, found, best| best.push((*found[0].0, 1)))
                    })
                }
                _ => {
                    // The library's own algorithm, which lets the small labels go first.
                    let both = links.clone().map(|(start, end)| (end, start)).concat(links);
                    let labels = both.clone().map(|(node, _)| (node, node));
                    propagate_at(both, labels, |label| *label as u64).filter(|(node, least)| node != least)
                }
            };
            let digest = Rc::clone(&digest);
            pairs
                .inspect(move |((first, second), _, weight)| {
                    let mut sums = digest.borrow_mut();
                    sums[0] += weight;
                    sums[1] += weight * ((*first as isize * 7919 + *second as isize) % 1_000_003);
                })
                .probe_with(&done);
            handle
        });
        for (number, batch) in (1..).zip(&batches) {
            let began = ProcessTime::now();
            for change in batch.chunks(4) {
                edges.update((change[0] as u32, change[1] as u32, change[2] as u32), change[3]);
            }
            edges.advance_to(number);
            edges.flush();
            worker.step_while(|| done.less_than(&number));
            let [size, checksum] = *digest.borrow();
            println!("{} {size} {checksum}", began.elapsed().as_secs_f64());
        }
    });
}
