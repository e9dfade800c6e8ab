// Package e2e tests whole nodes as their users meet them: as processes that are killed, with
// applications and clients that others wrote, and with bad input. It has only tests and benchmarks.
//
// The test binary is also the program under test. It runs itself with E2E_PROGRAM set, which saves
// building another.
package e2e
