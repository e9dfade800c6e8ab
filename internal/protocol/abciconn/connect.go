package abciconn

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
)

const (
	// nodeLinks is one connection each for queries, snapshots, the mempool and
	// consensus, which applications expect.
	nodeLinks = 4
	// guessWait bounds a greeting that a server of another protocol may never answer.
	guessWait = 3 * time.Second
)

// errNotUp marks a failure to connect that waiting may cure.
var errNotUp = errors.New("no application answers")

// Connect makes a single connection for all calls, as a debugging tool does. It
// fails if the application is not up; ctx bounds only the connecting.
func Connect(ctx context.Context, address abciwire.Address, protocol abciwire.Protocol) (*Client, error) {
	client, err := connect(ctx, address, protocol, 1)
	if errors.Is(err, errNotUp) {
		err = fmt.Errorf("%w; start the application, or check --address", err)
	}
	return client, err
}

// connect makes one attempt. If something listens but does not understand, it finds
// out which protocol that something does speak.
func connect(ctx context.Context, address abciwire.Address, protocol abciwire.Protocol, links int) (*Client, error) {
	client, err := open(ctx, address, protocol, links)
	if err != nil {
		return nil, fmt.Errorf("%w at %s: %w", errNotUp, address, err)
	}
	if err = client.greet(ctx); err == nil {
		return client, nil
	}
	_ = client.Close()

	if spoken := guessProtocol(ctx, address, protocol); spoken != "" {
		return nil, fmt.Errorf("the application at %s does not speak the protocol %s; set --abci %s", address, protocol, spoken)
	}
	// A proxy accepts and hangs up while the application behind it is starting.
	if errors.Is(err, ErrLost) || errors.Is(err, context.DeadlineExceeded) || ctx.Err() != nil {
		return nil, fmt.Errorf("%w at %s, though something listens there (does --abci name its protocol?): %w", errNotUp, address, err)
	}
	return nil, fmt.Errorf("what listens at %s is not an application that speaks the protocol %s: %w", address, protocol, err)
}

// open makes the network connections and exchanges nothing.
func open(ctx context.Context, address abciwire.Address, protocol abciwire.Protocol, count int) (*Client, error) {
	c := &Client{lifetime: newLifetime(), protocol: protocol}
	var links []link
	c.closeLinks = sync.OnceFunc(func() {
		for _, l := range links {
			l.close()
		}
	})
	for i := range count {
		// The first, for queries, is the one that watches: its loss always counts at once.
		l, err := openLink(ctx, address, protocol, c.lifetime, i > 0)
		if err != nil {
			_ = c.Close()
			return nil, err
		}
		links = append(links, l)
	}
	c.query, c.snapshot, c.mempool, c.consensus = links[0], links[1%count], links[2%count], links[3%count]
	go func() {
		<-c.done
		c.closeLinks()
	}()
	return c, nil
}

func openLink(ctx context.Context, address abciwire.Address, protocol abciwire.Protocol, life *lifetime, watched bool) (link, error) {
	conn, err := new(net.Dialer).DialContext(ctx, address.Network, address.Target)
	if err != nil {
		return nil, err
	}
	if protocol != abciwire.GRPC {
		return newSocket(conn, protocol, life, watched), nil
	}
	l, err := newGRPCLink(conn, life)
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return l, nil
}

// greet proves that the application understands the framing. A socket server with
// the other framing fails at once: the first frame's length is odd, which 0.34 reads
// as negative, and a second frame follows for the server that reads 0.34's length as
// twice what it is. So a silent socket is a busy application, and is waited for.
func (c *Client) greet(ctx context.Context) error {
	if c.protocol == abciwire.GRPC {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, guessWait)
		defer cancel()
	}
	hello := call{abciwire.Echo, &abci.RequestEcho{Message: "shardmint"}, new(abci.ResponseEcho)}
	return pipeline(ctx, c.query, hello, hello)
}

// guessProtocol returns the value of --abci that the application does answer to,
// or "" if there is none.
func guessProtocol(ctx context.Context, address abciwire.Address, failed abciwire.Protocol) string {
	if failed == abciwire.Socket037 {
		failed = abciwire.Socket
	}
	for _, protocol := range []abciwire.Protocol{abciwire.Socket, abciwire.Socket034, abciwire.GRPC} {
		if protocol == failed || !answers(ctx, address, protocol) {
			continue
		}
		if protocol == abciwire.Socket {
			return "socket (or socket-0.37, if it was written for ABCI 0.37)"
		}
		return string(protocol)
	}
	return ""
}

func answers(ctx context.Context, address abciwire.Address, protocol abciwire.Protocol) bool {
	ctx, cancel := context.WithTimeout(ctx, guessWait)
	defer cancel()
	client, err := open(ctx, address, protocol, 1)
	if err != nil {
		return false
	}
	defer client.Close()
	return client.greet(ctx) == nil
}
