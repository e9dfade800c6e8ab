package abciconn

import (
	"context"
	"errors"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
)

const (
	execPrefix = "exec:"

	// While the application is not up, it is tried at growing intervals.
	firstPoll, slowestPoll = 10 * time.Millisecond, 500 * time.Millisecond
	reminderInterval       = 10 * time.Second

	// An application that is lost again within steadyAfter is redialled after a longer delay each time.
	firstBackOff, longestBackOff = 100 * time.Millisecond, 10 * time.Second
	steadyAfter                  = 30 * time.Second
)

var errDialerClosed = errors.New("the dialer of the application is closed")

// RemoteOptions describes an application in another process.
type RemoteOptions struct {
	// App is tcp://HOST:PORT, unix://PATH or exec:COMMAND. {shard} and {dir} are
	// filled in, and in a command {addr}: the address at which it must listen.
	App string
	// Protocol is socket (the default), grpc, socket-0.37 or socket-0.34.
	Protocol string
	Shard    uint32
	// Dir is this shard's folder for the application's data. For exec: it is created.
	Dir string
	// Logger is the shard's: it is used as it is. Nil logs nothing.
	Logger *slog.Logger
}

// IsRemote reports whether app names an application in another process, and not
// a built-in one.
func IsRemote(app string) bool {
	return strings.HasPrefix(app, "tcp://") || strings.HasPrefix(app, "unix://") || strings.HasPrefix(app, execPrefix)
}

// CheckProtocol refuses an unknown value of --abci.
func CheckProtocol(name string) error {
	_, err := abciwire.ParseProtocol(name)
	return err
}

// Remote returns a dialer for an application in another process. It checks the
// options, and neither connects nor starts anything.
func Remote(o RemoteOptions) (Dialer, error) {
	protocol, err := abciwire.ParseProtocol(o.Protocol)
	if err != nil {
		return nil, err
	}
	r := &remote{protocol: protocol, log: o.Logger, dialing: newTurn()}
	if r.log == nil {
		r.log = slog.New(slog.DiscardHandler)
	}
	placeholders := []string{"{shard}", strconv.FormatUint(uint64(o.Shard), 10), "{dir}", o.Dir}
	if line, ok := strings.CutPrefix(o.App, execPrefix); ok {
		r.command, err = parseCommand(line, o.Dir, placeholders)
	} else {
		r.address, err = abciwire.ParseAddress(strings.NewReplacer(placeholders...).Replace(o.App))
	}
	if err != nil {
		return nil, err
	}
	r.open, r.cancel = context.WithCancel(context.Background())
	return r, nil
}

type remote struct {
	protocol abciwire.Protocol
	address  abciwire.Address // unless there is a command
	command  *command
	log      *slog.Logger
	open     context.Context // ends at Close
	cancel   context.CancelFunc

	dialing     ctxMutex // guards what follows
	process     *process
	lastAttempt time.Time
	backOff     time.Duration
}

func (r *remote) Dial(ctx context.Context) (Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(r.open, cancel)()

	client, err := r.dial(ctx)
	switch {
	case err == nil:
		return client, nil
	case r.open.Err() != nil:
		return nil, errDialerClosed
	default:
		return nil, err
	}
}

func (r *remote) dial(ctx context.Context) (*Client, error) {
	select {
	case r.dialing <- struct{}{}:
		defer r.dialing.unlock()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	for {
		if err := r.open.Err(); err != nil {
			return nil, err
		}
		// A process that outlived its connection may hold half a block, so it is never reused.
		r.stopProcess()
		if err := sleep(ctx, r.nextBackOff()); err != nil {
			return nil, err
		}
		client, err := r.attempt(ctx)
		r.lastAttempt = time.Now()
		if !errors.Is(err, errExited) {
			return client, err
		}
	}
}

func (r *remote) nextBackOff() time.Duration {
	if time.Since(r.lastAttempt) > steadyAfter {
		r.backOff = 0
	} else {
		r.backOff = min(max(2*r.backOff, firstBackOff), longestBackOff)
	}
	return r.backOff
}

// attempt starts the process, if there is a command, and waits for the application
// to answer or for that process to exit.
func (r *remote) attempt(ctx context.Context) (*Client, error) {
	address, running := r.address, r.open
	if r.command != nil {
		p, err := r.command.start(r.open, r.log)
		if err != nil {
			return nil, err
		}
		r.process, address, running = p, p.address, p.running
	}
	waiting, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(running, cancel)()

	client, err := r.await(waiting, address)
	switch {
	case err == nil:
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case running.Err() != nil:
		return nil, context.Cause(running)
	default:
		return nil, err
	}
	r.log.Info("connected to the application", "address", address.String(), "abci", string(r.protocol))
	go func() {
		select {
		case <-running.Done():
			client.end(whyStopped(running))
		case <-client.Done():
		}
	}()
	return client, nil
}

// whyStopped keeps context.Canceled out of a connection's error, where a caller
// would take it for the end of its own context.
func whyStopped(running context.Context) error {
	if cause := context.Cause(running); errors.Is(cause, errExited) {
		return cause
	}
	return errClosed
}

func (r *remote) await(ctx context.Context, address abciwire.Address) (*Client, error) {
	// A process that has only just been started is not worth a warning yet.
	var lastReport time.Time
	if r.command != nil {
		lastReport = time.Now()
	}
	for poll := firstPoll; ; poll = min(2*poll, slowestPoll) {
		silent := time.AfterFunc(reminderInterval, func() {
			r.log.Warn("waiting for the application, which has not answered; check that it is not stuck and that --abci names its protocol",
				"address", address.String(), "abci", string(r.protocol))
		})
		client, err := connect(ctx, address, r.protocol, nodeLinks)
		silent.Stop()
		if !errors.Is(err, errNotUp) || ctx.Err() != nil {
			return client, err
		}
		if time.Since(lastReport) >= reminderInterval {
			lastReport = time.Now()
			r.log.Warn("waiting for the application; start it, or check --app", "err", err)
		}
		if err := sleep(ctx, poll); err != nil {
			return nil, err
		}
	}
}

// Close ends the dialer's connections and any Dial under way, and stops its process.
func (r *remote) Close() error {
	r.cancel()
	r.dialing <- struct{}{}
	defer r.dialing.unlock()
	r.stopProcess()
	return nil
}

func (r *remote) stopProcess() {
	if r.process != nil {
		r.process.stop()
		r.process = nil
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err()
}
