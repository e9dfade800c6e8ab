// Package drain lets the owner of a callback stop it and wait for the calls
// that are under way.
package drain

import (
	"sync"
	"time"
)

// stopTimeout bounds the wait, so that a stuck callback, or one that stops
// itself, cannot hang a shutdown.
const stopTimeout = 2 * time.Second

// Calls counts calls under way. The zero value admits calls.
type Calls struct {
	mu      sync.Mutex
	stopped bool
	running sync.WaitGroup
}

// Enter reports whether a call may start. If so, Exit must follow.
func (c *Calls) Enter() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.stopped {
		c.running.Add(1)
	}
	return !c.stopped
}

// Exit ends a call.
func (c *Calls) Exit() { c.running.Done() }

// Stop admits no further call, and waits briefly for those under way.
func (c *Calls) Stop() {
	c.mu.Lock()
	c.stopped = true
	c.mu.Unlock()
	done := make(chan struct{})
	go func() {
		c.running.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(stopTimeout):
	}
}
