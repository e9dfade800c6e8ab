package actors

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

const (
	maxRestarts   = 3
	restartWindow = time.Minute
)

// ErrPanic is wrapped by the cause of a halt that a panic has brought about.
var ErrPanic = errors.New("keeps panicking")

// halt is the panic by which an actor says that running on could do harm.
type halt struct{ cause error }

// Halt stops the calling actor and its siblings for good, with a cause for the operator. It does
// not return, so nothing is signed or stored after a failed write.
func Halt(cause error) { panic(halt{cause}) }

// Supervise returns the option for all-for-one supervision. If a child panics, all children restart, each
// from what it has on disk. If one calls Halt, or panics keep coming, all stop and halted gets the first
// cause, once, on the parent's goroutine. Children spawned later start afresh.
func Supervise(logger *slog.Logger, halted func(cause error)) actor.PropsOption {
	return actor.WithSupervisor(&supervisor{logger: logger, halted: halted})
}

// LogPanics returns the option that logs the stack of a child's panic, which its supervisor cannot see. A
// failure while the child stops is only logged: if it were propagated, the child would never finish
// stopping, and whoever waits for it would hang.
func LogPanics(logger *slog.Logger) actor.PropsOption {
	return actor.WithReceiverMiddleware(func(next actor.ReceiverFunc) actor.ReceiverFunc {
		return func(ctx actor.ReceiverContext, envelope *actor.MessageEnvelope) {
			defer func() {
				reason := recover()
				if reason == nil {
					return
				}
				h, meant := reason.(halt)
				if !meant {
					logger.Error("an actor panicked; please report this", "panic", reason, "stack", string(debug.Stack()))
				}
				switch envelope.Message.(type) {
				case *actor.Stopping, *actor.Stopped:
					if meant {
						logger.Error("an actor failed as it stopped", "err", h.cause)
					}
				default:
					panic(reason)
				}
			}()
			next(ctx, envelope)
		}
	})
}

type supervisor struct {
	logger *slog.Logger
	halted func(error)
	// stopped holds the children of the last halt. A sibling may still fail on the message that it was
	// processing, and protoactor would restart even an actor that has stopped.
	stopped atomic.Pointer[[]*actor.PID]
}

func (s *supervisor) HandleFailure(_ *actor.ActorSystem, parent actor.Supervisor, child *actor.PID, stats *actor.RestartStatistics, reason, _ any) {
	if stopped := s.stopped.Load(); stopped != nil && slices.ContainsFunc(*stopped, child.Equal) {
		return
	}
	h, meant := reason.(halt)
	if !meant {
		stats.Fail()
		if stats.NumberOfFailures(restartWindow) <= maxRestarts {
			s.logger.Warn("restarting from disk after a panic", "panic", reason)
			parent.RestartChildren(parent.Children()...)
			return
		}
		h.cause = fmt.Errorf("an actor %w: %v", ErrPanic, reason)
	}
	children := slices.Clone(parent.Children())
	s.stopped.Store(&children)
	parent.StopChildren(children...)
	s.halted(h.cause)
}
