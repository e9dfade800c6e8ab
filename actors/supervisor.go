package actors

import (
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

const (
	maxRestarts   = 3
	restartWindow = time.Minute
)

// halt is the panic by which an actor says that running on could do harm.
type halt struct{ cause error }

// Halt stops the calling actor and its siblings for good, with a cause for the operator. It does
// not return, so nothing is signed or stored after a failed write.
func Halt(cause error) { panic(halt{cause}) }

// Supervise returns the option for a parent whose children work as one. If a child panics, all
// restart, each from what it has on disk. If one calls Halt, or panics keep coming, all stop and
// halted gets the cause, on the parent's goroutine.
func Supervise(logger *slog.Logger, halted func(cause error)) actor.PropsOption {
	return actor.WithSupervisor(supervisor{logger, halted})
}

// LogPanics returns the option that logs where a child panicked, which its supervisor cannot see.
func LogPanics(logger *slog.Logger) actor.PropsOption {
	return actor.WithReceiverMiddleware(func(next actor.ReceiverFunc) actor.ReceiverFunc {
		return func(ctx actor.ReceiverContext, envelope *actor.MessageEnvelope) {
			defer func() {
				if reason := recover(); reason != nil {
					if _, meant := reason.(halt); !meant {
						logger.Error("an actor panicked; please report this", "panic", reason, "stack", string(debug.Stack()))
					}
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
}

func (s supervisor) HandleFailure(_ *actor.ActorSystem, parent actor.Supervisor, _ *actor.PID, stats *actor.RestartStatistics, reason, _ any) {
	h, meant := reason.(halt)
	if !meant {
		stats.Fail()
		if stats.NumberOfFailures(restartWindow) <= maxRestarts {
			s.logger.Warn("restarting from disk after a panic", "panic", reason)
			parent.RestartChildren(parent.Children()...)
			return
		}
		h.cause = fmt.Errorf("an actor keeps panicking: %v", reason)
	}
	parent.StopChildren(parent.Children()...)
	s.halted(h.cause)
}
