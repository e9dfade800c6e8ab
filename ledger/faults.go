package ledger

import (
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/wire"
)

var (
	// ErrApplication is wrapped by the cause of a halt that lies with the shard's application. Any
	// other cause lies with the node: its disk, its stores or its code.
	ErrApplication = errors.New("the application is at fault")
	// ErrStale is wrapped, along with ErrApplication, if the shard can go on only from an empty
	// application and an empty folder.
	ErrStale = errors.New("the shard must be fetched again")
)

// marked gives an error a kind and leaves its words alone.
type marked struct{ cause, kind error }

func (m marked) Error() string   { return m.cause.Error() }
func (m marked) Unwrap() []error { return []error{m.cause, m.kind} }

func fault(err error) error {
	if err == nil {
		return nil
	}
	return marked{err, ErrApplication}
}

func (l *Ledger) stale(err error) error {
	return marked{fault(fmt.Errorf("%w; reset the application and delete %s, and the node fetches a snapshot from its peers", err, l.cfg.Dir)), ErrStale}
}

func checkAppHash(hash []byte) error {
	if len(hash) > wire.MaxAppHashBytes {
		return fault(fmt.Errorf("the application's hash has %d bytes; the limit is %d", len(hash), wire.MaxAppHashBytes))
	}
	return nil
}
