package ledger

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/internal/abciconn"
	"github.com/shardmint/shardmint/ledger/internal/statesync"
)

// session is one connection to the application, with all that runs beside the actor while it lasts.
type session struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	done   chan struct{}
}

// cause is why the session's context has ended.
func (s *session) cause() error { return context.Cause(s.ctx) }

func (s *session) stop() {
	s.cancel(nil)
	<-s.done
}

func (l *Ledger) startSession() *session {
	s := &session{done: make(chan struct{})}
	s.ctx, s.cancel = context.WithCancelCause(l.ctx)
	go func() {
		defer close(s.done)
		s.cancel(l.runSession(s))
		l.cfg.Self.Tell(ended{s, s.cause()})
	}()
	return s
}

func (l *Ledger) runSession(s *session) error {
	if l.progress.current() == nil {
		l.setProblem("it is waiting for its application")
	}
	app, err := l.cfg.App.Dial(s.ctx)
	if err != nil {
		return fault(err)
	}
	defer app.Close()
	l.app.Store(&app)
	defer l.indexed.notify()
	defer l.app.Store(nil)

	var tasks errgroup.Group
	run := func(task func(context.Context) error) {
		tasks.Go(func() error {
			err := task(s.ctx)
			if err != nil {
				s.cancel(err)
			}
			return err
		})
	}
	run(func(ctx context.Context) error { return watch(ctx, app) })
	run(l.store.AwaitDamage)
	run(func(ctx context.Context) error {
		x, err := l.handshake(ctx, app)
		if err != nil {
			return err
		}
		source := statesync.Source{App: app, Store: l.store, Office: l.office}
		defer source.Serve(l.cfg.Host, l.cfg.Shard)()
		l.pool.Open(l.admission(x.state))
		l.progress.setProblem(nil)
		l.cfg.Self.Tell(ready{s, x})

		run(func(ctx context.Context) error { return fault(l.pool.Run(ctx, app.CheckTxs)) })
		run(func(ctx context.Context) error { return l.prune(ctx, source) })
		run(l.gossip.run)
		run(l.announce)
		run(l.publishHeaders)
		run(l.keepIndex)
		return l.catchUp(ctx)
	})
	return tasks.Wait()
}

// watch notices the loss of an application that nobody is calling.
func watch(ctx context.Context, app abciconn.Conn) error {
	select {
	case <-app.Done():
		return app.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *Ledger) setProblem(format string, args ...any) {
	l.progress.setProblem(l.named(fmt.Errorf(format, args...)))
}

// application returns the current connection, or the reason why there is none.
func (l *Ledger) application() (abciconn.Conn, error) {
	if app := l.app.Load(); app != nil {
		return *app, nil
	}
	if problem := l.Problem(); problem != nil {
		return nil, problem
	}
	return nil, l.named(errors.New("its application is not connected"))
}
