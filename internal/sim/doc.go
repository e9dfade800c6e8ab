// Package sim runs whole networks of real nodes in one process, on a fake clock, network and disk,
// injects faults, and audits what is left. It has only tests.
//
//	go test ./internal/sim                # the quick set
//	go test ./internal/sim -seeds 100     # seeds 1 to 100
//	go test ./internal/sim -seed 17 -v    # one seed
//
// A seed fixes the network's shape and the faults, and not the run: Go orders goroutines, select and
// maps at random, and keys are new each time. So a failure leaves a trace of every node's log, and
// may need -count to come again.
package sim
