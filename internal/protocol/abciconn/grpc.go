package abciconn

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
)

// grpcLink is one gRPC connection. Left to itself gRPC would reconnect in silence,
// perhaps to a restarted application that needs the handshake first, so it gets
// one network connection and never another.
type grpcLink struct {
	conn   net.Conn
	client *grpc.ClientConn
	life   *lifetime
	// inFlight keeps requests in order, since a server handles calls concurrently.
	inFlight ctxMutex
}

func newGRPCLink(conn net.Conn, life *lifetime) (*grpcLink, error) {
	var used atomic.Bool
	client, err := grpc.NewClient("passthrough:///localhost",
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithIdleTimeout(0),
		grpc.WithDisableRetry(),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if used.Swap(true) {
				life.end(errors.New("the application's gRPC server went away"))
				return nil, life.Err()
			}
			return watchedConn{conn, life}, nil
		}),
		grpc.WithDefaultCallOptions(grpc.ForceCodec(abciwire.Codec{}), grpc.MaxCallRecvMsgSize(abciwire.MaxMessageBytes)),
	)
	if err != nil {
		return nil, err
	}
	client.Connect()
	return &grpcLink{conn: conn, client: client, life: life, inFlight: newTurn()}, nil
}

func (g *grpcLink) close() {
	_ = g.conn.Close() // first, so that gRPC does not wait to say goodbye to a hung application
	_ = g.client.Close()
}

func (g *grpcLink) exchange(ctx context.Context, requests []abciwire.Message) ([][]byte, error) {
	if err := g.inFlight.take(ctx, g.life); err != nil {
		return nil, err
	}
	defer g.inFlight.unlock()
	bodies := make([][]byte, len(requests))
	for i, req := range requests {
		if err := g.client.Invoke(ctx, req.Method.GRPCName(), req.Body, &bodies[i]); err != nil {
			return nil, g.blame(ctx, req.Method, status.Convert(err))
		}
	}
	return bodies, nil
}

func (g *grpcLink) blame(ctx context.Context, asked abciwire.Method, s *status.Status) error {
	if _, bounded := ctx.Deadline(); bounded && s.Code() == codes.DeadlineExceeded {
		// The server was told the deadline, and may see it pass before we do.
		return context.DeadlineExceeded
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if s.Code() == codes.Unavailable {
		g.life.end(fmt.Errorf("no answer to %s: %s", asked, s.Message()))
	}
	if err := g.life.Err(); err != nil {
		return err
	}
	if s.Code() == codes.Unknown {
		return fmt.Errorf("the application's %s failed: %s", asked, s.Message())
	}
	return fmt.Errorf("the application's %s failed with the gRPC status %s: %s", asked, s.Code(), s.Message())
}

// watchedConn ends the lifetime as soon as gRPC's reader finds the connection dead.
type watchedConn struct {
	net.Conn
	life *lifetime
}

func (c watchedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if err != nil {
		c.life.end(hangUp(err))
	}
	return n, err
}
