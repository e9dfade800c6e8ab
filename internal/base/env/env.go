// Package env is what a node takes from its machine: the disk, TCP and the time of day. The
// simulation replaces them. Timers need no such seam, because it runs in a synctest bubble.
package env

import (
	"context"
	"net"
	"time"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

// Sockets makes TCP connections.
type Sockets interface {
	Listen(ctx context.Context, network, address string) (net.Listener, error)
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

// Env is a machine. The nil *Env is the real one.
type Env struct {
	disk    vfs.FS
	sockets Sockets
	now     func() time.Time
}

// New returns a machine made of these parts.
func New(disk vfs.FS, sockets Sockets, now func() time.Time) *Env { return &Env{disk, sockets, now} }

// Disk returns the file system that holds the node's data.
func (e *Env) Disk() vfs.FS {
	if e == nil {
		return vfs.OS{}
	}
	return e.disk
}

// Sockets returns the machine's network.
func (e *Env) Sockets() Sockets {
	if e == nil {
		return &osSockets{}
	}
	return e.sockets
}

// Now returns the time of day by the machine's clock, which may be wrong. Use it for whatever is
// compared with a block's time, and package time for how long something takes.
func (e *Env) Now() time.Time {
	if e == nil {
		return time.Now()
	}
	return e.now()
}

type osSockets struct {
	net.ListenConfig
	net.Dialer
}
