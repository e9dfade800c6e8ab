// Package abciorder checks that an application is called in an order that ABCI's grammar allows.
// It is for tests, and uses no clock, goroutine or socket.
//
// The grammar, in CometBFT's spec/abci/abci++_comet_expected_behavior.md, describes one run of a node:
//
//	run        = (Info [InitChain] / state-sync) *height
//	state-sync = *(OfferSnapshot *ApplySnapshotChunk) OfferSnapshot 1*ApplySnapshotChunk Info
//	height     = *round-call FinalizeBlock Commit
//
// An instance of an application can outlive a run, so Info may begin another at any point. That does
// not take back a snapshot which the instance has accepted, or its ABORT.
package abciorder

import (
	"fmt"
	"strings"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
)

// phase is where an instance stands in its run.
type phase int

const (
	// idle is before a run's first call, and after a call that ends the run.
	idle phase = iota
	// restoring is from an accepted offer until the application gives that snapshot up.
	restoring
	// deciding is within a height, before FinalizeBlock.
	deciding
	// finalized is between FinalizeBlock and Commit.
	finalized
)

// shownCalls is how many of the latest calls a report lists.
const shownCalls = 8

// grammar follows the calls to one instance.
type grammar struct {
	report func(error)

	mu    sync.Mutex
	phase phase
	// informed is whether the last call was Info, and height is what that answered.
	informed bool
	height   int64
	// unfinished is the snapshot that the instance accepted last, until Info shows it restored.
	unfinished *abci.Snapshot
	hasChunk   bool
	aborted    bool
	// reported is set by the first call that is out of order, from which the rest would follow.
	reported bool
	calls    []string
}

// step takes a call that is about to be made. rule says what is wrong with it, or nothing.
func (g *grammar) step(method string, next phase, rule func() string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	wrong := rule()
	if g.aborted {
		wrong = "the application has aborted a snapshot"
	}
	if wrong != "" && !g.reported {
		g.reported = true
		g.report(fmt.Errorf("%s is out of order: %s; the calls before it were [%s]", method, wrong, strings.Join(g.calls, " ")))
	}
	g.phase, g.informed = next, false
	g.note(method)
}

func (g *grammar) note(method string) {
	g.calls = append(g.calls[max(0, len(g.calls)-shownCalls+1):], method)
}

func (g *grammar) locked(do func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	do()
}

func (g *grammar) infoAnswered(height int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.informed, g.height = true, height
	if g.unfinished != nil && g.hasChunk && uint64(height) == g.unfinished.Height {
		g.unfinished, g.phase = nil, deciding
	}
	g.note("Info")
}

const halfRestored = "the application has accepted a snapshot, and Info has not shown it restored"

func (g *grammar) initChain() {
	g.step("InitChain", deciding, func() string {
		switch {
		case g.unfinished != nil:
			return halfRestored
		case !g.informed || g.height > 0:
			return "it must follow an Info that gives height 0"
		}
		return ""
	})
}

func (g *grammar) offer() {
	g.step("OfferSnapshot", idle, func() string {
		if g.height > 0 || g.phase >= deciding && !g.informed {
			return "the application has state"
		}
		return ""
	})
}

func (g *grammar) offerAnswered(snapshot *abci.Snapshot, result abci.ResponseOfferSnapshot_Result) {
	g.locked(func() {
		switch result {
		case abci.ResponseOfferSnapshot_ACCEPT:
			g.phase, g.unfinished, g.hasChunk = restoring, snapshot, false
		case abci.ResponseOfferSnapshot_ABORT, abci.ResponseOfferSnapshot_UNKNOWN:
			g.aborted = true
		}
	})
}

func (g *grammar) chunk() {
	g.step("ApplySnapshotChunk", restoring, func() string {
		if g.hasChunk = true; g.phase != restoring {
			return "the application has accepted no offer that still stands"
		}
		return ""
	})
}

func (g *grammar) chunkAnswered(result abci.ResponseApplySnapshotChunk_Result) {
	g.locked(func() {
		switch result {
		case abci.ResponseApplySnapshotChunk_RETRY_SNAPSHOT, abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT:
			g.phase = idle
		case abci.ResponseApplySnapshotChunk_ABORT, abci.ResponseApplySnapshotChunk_UNKNOWN:
			g.aborted = true
		}
	})
}

// inHeight takes FinalizeBlock or a call of a round. A height has any number of rounds and each
// call of a round is optional, so those may come in any order.
func (g *grammar) inHeight(method string, next phase) {
	g.step(method, next, func() string {
		switch {
		case g.unfinished != nil:
			return halfRestored
		case g.phase == deciding, g.informed && g.height > 0:
			return ""
		case g.phase == finalized:
			return "the last block has had no Commit"
		}
		return "the application has had no InitChain, and Info has shown no state"
	})
}

func (g *grammar) commit() {
	g.step("Commit", deciding, func() string {
		if g.phase != finalized {
			return "it must follow a FinalizeBlock that succeeded"
		}
		return ""
	})
}

// failed ends the run if a call that changes the state has returned an error.
func (g *grammar) failed(err error) {
	if err != nil {
		g.locked(func() { g.phase = idle })
	}
}
