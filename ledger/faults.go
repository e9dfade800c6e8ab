package ledger

import (
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/wire"
)

var (
	// ErrApplication is wrapped by the cause of a halt that is the fault of the shard's application.
	ErrApplication = errors.New("the application is at fault")
	// ErrCommittee is wrapped by the cause of a halt that is due to something the shard's committee
	// certified. A cause that wraps neither is the node's own: its disk or its stores.
	ErrCommittee = errors.New("the shard's committee is at fault")
	// ErrStale is wrapped, along with ErrApplication, if the shard can go on only from an empty
	// application and an empty folder.
	ErrStale = errors.New("the shard must be fetched again")
)

// kindError adds a kind to an error, for errors.Is, without changing its message.
type kindError struct{ cause, kind error }

func (m kindError) Error() string   { return m.cause.Error() }
func (m kindError) Unwrap() []error { return []error{m.cause, m.kind} }

func appFault(err error) error {
	if err == nil {
		return nil
	}
	return kindError{err, ErrApplication}
}

// badBlock is the error for a certified block that no honest committee would have decided.
func badBlock(height int64, err error) error {
	return kindError{fmt.Errorf("the certified block at height %d cannot be executed: %w; the shard's committee is faulty, "+
		"so tell the network's operators", height, err), ErrCommittee}
}

// appRestartMayFix reports whether a restart of the application alone may end a halt.
func appRestartMayFix(cause error) bool {
	return errors.Is(cause, ErrApplication) && !errors.Is(cause, ErrStale) && !errors.Is(cause, store.ErrDiskFull)
}

// recoverPanic turns a panic on one of a session's goroutines into an error, so that it does not end the
// process. A snapshot or a stored block can cause one, and would again at each start.
func (l *Ledger) recoverPanic(err *error) {
	if reason := recover(); reason != nil {
		l.log.Error("the ledger panicked; please report this", "panic", reason, "stack", string(debug.Stack()))
		*err = kindError{fmt.Errorf("the ledger panicked: %v", reason), actors.ErrPanic}
	}
}

func (l *Ledger) stale(err error) error {
	return kindError{appFault(fmt.Errorf("%w; reset the application and delete %s, and the node fetches a snapshot from its peers", err, l.cfg.Dir)), ErrStale}
}

func checkAppHash(hash []byte) error {
	if len(hash) > wire.MaxAppHashBytes {
		return appFault(fmt.Errorf("the application's hash has %d bytes; the limit is %d", len(hash), wire.MaxAppHashBytes))
	}
	return nil
}
