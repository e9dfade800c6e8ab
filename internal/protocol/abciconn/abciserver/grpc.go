package abciserver

import (
	"context"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
)

const maxCallsPerConnection = 128

func (s *server) serveGRPC(ctx context.Context, listener net.Listener) error {
	g := grpc.NewServer(
		grpc.ForceServerCodec(abciwire.Codec{}),
		grpc.UnknownServiceHandler(s.handleGRPC),
		grpc.MaxRecvMsgSize(abciwire.MaxMessageBytes),
		grpc.MaxConcurrentStreams(maxCallsPerConnection),
		grpc.WaitForHandlers(true),
	)
	defer g.Stop()
	defer context.AfterFunc(ctx, g.Stop)()
	return g.Serve(listener)
}

// handleGRPC serves every method, since the sockets' code already tells them apart.
func (s *server) handleGRPC(_ any, stream grpc.ServerStream) error {
	name, _ := grpc.MethodFromServerStream(stream)
	method, known := abciwire.MethodOfGRPC(name)
	if !known {
		return status.Errorf(codes.Unimplemented, "unknown request: ABCI 2.0 has no %s", name)
	}
	req := abciwire.Message{Method: method}
	if err := stream.RecvMsg(&req.Body); err != nil {
		return err
	}
	res, err := s.answer(stream.Context(), req)
	if err != nil {
		s.log.Warn("a request failed", "method", method.String(), "err", err)
		return err
	}
	message, err := abciwire.Encode(method, res)
	if err != nil {
		return err
	}
	return stream.SendMsg(message.Body)
}
