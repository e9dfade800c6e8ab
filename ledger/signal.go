package ledger

import "sync"

// signal wakes any number of waiters. Its zero value is ready for use.
type signal struct {
	mu     sync.Mutex
	next   chan struct{}
	closed bool
}

// wait returns a channel that the next notify closes. Call it before looking at what may change.
func (s *signal) wait() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next == nil {
		s.next = make(chan struct{})
		if s.closed {
			close(s.next)
		}
	}
	return s.next
}

func (s *signal) notify() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next != nil && !s.closed {
		close(s.next)
		s.next = nil
	}
}

// close wakes all waiters, now and from now on.
func (s *signal) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next != nil && !s.closed {
		close(s.next)
	}
	s.closed = true
}
