//! What the attribute costs one client, against the same statements and level on plain sqlx.
//!
//! The difference is smaller than a machine's drift from one second to the next, so the contenders
//! take turns every few calls.

use std::time::{Duration, Instant};

use repmila_sqlx::{Db, Policy};
use sqlx::PgPool;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};

use crate::Result;
use crate::bench::Spread;
use crate::driver::{Client, Timing};
use crate::plain::{Levels, Locks, Plain};
use crate::request::{Function, Load, Mix};

const CALLS_IN_A_TURN: u32 = 10;

pub async fn run(options: PgConnectOptions, timing: Timing, rounds: usize) -> Result<()> {
    let pool = PgPool::connect_with(options.clone()).await?;
    let clients = [
        Client::Plain(Plain::new(pool.clone(), Levels::AsPlanned, Locks::AsWritten)),
        Client::Annotated(Db::new(pool).with_policy(Policy::new().omit_begin(false))),
        Client::Annotated(Db::connect_with(PgPoolOptions::new(), options).await?),
    ];
    println!("Calls a second, as a multiple of plain sqlx's");
    println!("{:18}{:>8}  {:24}defaults", "function", "plain/s", "same round trips");
    for function in Function::ALL {
        let load = Load { clients: 1, hotspot: 0.1, mix: Mix::Only(function) };
        take_turns(&clients, load, timing.warm_up).await?;
        let mut rates = Vec::new();
        for _ in 0..rounds {
            rates.push(take_turns(&clients, load, timing.measured).await?);
        }
        let plain = Spread::of(rates.iter().map(|rates| rates[0])).median;
        let [same, defaults] = [1, 2]
            .map(|ours| Spread::of(rates.iter().map(|rates| rates[ours] / rates[0])).to_string());
        println!("{:18}{plain:8.0}  {same:24}{defaults}", function.name());
    }
    Ok(())
}

/// Each client's calls a second during its median turn.
async fn take_turns(clients: &[Client; 3], load: Load, duration: Duration) -> Result<[f64; 3]> {
    let (start, mut random) = (Instant::now(), fastrand::Rng::new());
    let (mut order, mut rates) = ([0, 1, 2], [const { Vec::new() }; 3]);
    loop {
        random.shuffle(&mut order);
        for index in order {
            let turn = Instant::now();
            for _ in 0..CALLS_IN_A_TURN {
                clients[index].send(&load.request(&mut random)).await?;
            }
            rates[index].push(f64::from(CALLS_IN_A_TURN) / turn.elapsed().as_secs_f64());
        }
        if start.elapsed() >= duration {
            return Ok(rates.map(|rates| Spread::of(rates).median));
        }
    }
}
