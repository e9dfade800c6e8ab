// Package sim is a seeded, deterministic simulator of one shard. It drives the real state machine,
// gate and signing rules through a made-up clock, disk, ledger and network. It is all in test files.
//
//	go test ./consensus/internal/sim -run TestSeeds -seeds 100000
//	go test ./consensus/internal/sim -run TestSeeds -seed 17 -v
package sim
