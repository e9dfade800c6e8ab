package actors

import (
	"errors"

	"github.com/shardmint/shardmint/wire"
)

// ErrNoHeader is wrapped by the error for a height that the header store does not have.
var ErrNoHeader = errors.New("no such header")

// Headers is the main thread's store of verified headers, as other actors read it. Its methods are
// safe for concurrent use and never wait for the main thread or the network.
type Headers interface {
	// Tip returns the newest header of a shard, or its origin before the first block.
	Tip(shard uint32) wire.Tip
	Header(shard uint32, height int64) (*wire.CertifiedHeader, error)
	// Committee returns the committee that votes at a height, up to the one after the tip.
	Committee(shard uint32, height int64) (*wire.Committee, error)
	// Changed returns a channel that is closed when the shard's tip next moves. Call it before Tip.
	Changed(shard uint32) <-chan struct{}
	// Seek passes on an unverified hint that a shard has reached a height, so that peers are asked.
	Seek(shard uint32, height int64)
}
