package ledger

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/ledger/internal/statesync"
)

// session is one connection to the application, and the goroutines that run for as long as it lasts.
type session struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	done   chan struct{}
	// app is open until stop, and is not to be read before done is closed.
	app abciconn.Conn
}

// cause is why the session's context has ended.
func (s *session) cause() error { return context.Cause(s.ctx) }

func (s *session) stop() {
	if app := s.detach(); app != nil {
		_ = app.Close()
	}
}

// detach ends the session and returns its connection, if it has one, still open.
func (s *session) detach() (app abciconn.Conn) {
	s.cancel(nil)
	<-s.done
	app, s.app = s.app, nil
	return app
}

// startSession starts a session. If failed is the connection of an application that has failed, it first
// waits for that to be lost: until its process ends, the application would fail again, or continue from a
// half-executed block.
func (l *Ledger) startSession(failed abciconn.Conn) *session {
	s := &session{done: make(chan struct{})}
	s.ctx, s.cancel = context.WithCancelCause(l.ctx)
	go func() {
		defer close(s.done)
		s.cancel(l.runSession(s, failed))
		l.cfg.Self.Tell(ended{s, s.cause()})
	}()
	return s
}

func (l *Ledger) runSession(s *session, failed abciconn.Conn) error {
	if failed != nil {
		if err := l.awaitDisconnect(s.ctx, failed); err != nil {
			return err
		}
	}
	if l.progress.current() == nil && !l.AwaitsMending() {
		l.setProblem("it is waiting for its application")
	}
	app, err := l.cfg.App.Dial(s.ctx)
	if err != nil {
		return appFault(err)
	}
	s.app = app
	l.app.Store(&app)
	defer l.indexed.notify()
	defer l.app.Store(nil)

	var tasks errgroup.Group
	run := func(task func(context.Context) error) {
		tasks.Go(func() (err error) {
			defer func() {
				if err != nil {
					s.cancel(err)
				}
			}()
			defer l.recoverPanic(&err)
			return task(s.ctx)
		})
	}
	run(func(ctx context.Context) error { return watch(ctx, app) })
	run(l.store.AwaitDamage)
	run(func(ctx context.Context) error {
		x, err := l.handshake(ctx, app)
		if err != nil {
			return err
		}
		source := statesync.Source{App: app, Store: l.store, Relayer: l.relayer}
		defer source.Serve(l.cfg.Host, l.cfg.Shard)()
		l.pool.Open(l.admission(x.state))
		l.progress.setProblem(nil)
		l.cfg.Self.Tell(ready{s, x})

		run(func(ctx context.Context) error { return appFault(l.pool.Run(ctx, app.CheckTxs)) })
		run(func(ctx context.Context) error { return l.prune(ctx, source) })
		run(l.gossip.run)
		run(l.announce)
		run(l.publishHeaders)
		run(l.runIndexer)
		return l.catchUp(ctx)
	})
	return tasks.Wait()
}

// awaitDisconnect waits until a connection is lost, and closes it. It returns early if the store is found
// damaged.
func (l *Ledger) awaitDisconnect(ctx context.Context, app abciconn.Conn) error {
	defer app.Close()
	waiting, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() { cancel(watch(waiting, app)) }()
	if err := l.store.AwaitDamage(waiting); !errors.Is(err, context.Canceled) {
		return err
	}
	return ctx.Err()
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
	l.progress.setProblem(l.withShard(fmt.Errorf(format, args...)))
}

// application returns the current connection, or the reason why there is none.
func (l *Ledger) application() (abciconn.Conn, error) {
	if app := l.app.Load(); app != nil {
		return *app, nil
	}
	if problem := l.Problem(); problem != nil {
		return nil, problem
	}
	return nil, l.withShard(errors.New("its application is not connected"))
}
