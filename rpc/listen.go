package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"

	"github.com/shardmint/shardmint/internal/base/env"
	"github.com/shardmint/shardmint/rpc/internal/jsonrpc"
	"github.com/shardmint/shardmint/rpc/internal/limit"
)

// listen opens the configured address. It offers HTTP/1.1 only, so that the limit on connections
// also bounds the requests under way.
func listen(sockets env.Sockets, c Config) (listener net.Listener, url string, err error) {
	var secure *tls.Config
	scheme, refusal := "http://", tooManyConnections(c.MaxConnections)
	if c.TLSCertFile != "" {
		certificate, err := tls.LoadX509KeyPair(c.TLSCertFile, c.TLSKeyFile)
		if err != nil {
			return nil, "", fmt.Errorf("load rpc.tls_cert_file and rpc.tls_key_file: %w", err)
		}
		secure = &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"}}
		scheme, refusal = "https://", nil
	}
	if path, ok := strings.CutPrefix(c.Listen, "unix://"); ok {
		removeStaleSocket(path)
		listener, err = net.Listen("unix", path)
		scheme = "unix://"
	} else {
		listener, err = sockets.Listen(context.Background(), "tcp", strings.TrimPrefix(c.Listen, "tcp://"))
	}
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, "", fmt.Errorf("cannot listen on %s: %w; stop the program that has it, or set rpc.listen to another port", c.Listen, syscall.EADDRINUSE)
	case err != nil:
		return nil, "", fmt.Errorf("cannot listen on %s: %w; set rpc.listen to HOST:PORT of this machine, or to unix://PATH", c.Listen, err)
	}
	url = scheme + listener.Addr().String()
	if listener = limit.Listen(listener, c.MaxConnections, c.WriteTimeout, refusal); secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	return listener, url, nil
}

// removeStaleSocket removes the socket that a killed node left behind, and nothing else.
func removeStaleSocket(path string) {
	if info, err := os.Lstat(path); err != nil || info.Mode()&fs.ModeSocket == 0 {
		return
	}
	conn, err := net.Dial("unix", path)
	if err == nil {
		_ = conn.Close()
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		_ = os.Remove(path) // If this fails, so does listening.
	}
}

func tooManyConnections(limit int) []byte {
	cause := fmt.Errorf("the node has %d connections, which is its limit; try again later, or raise rpc.max_connections", limit)
	body := jsonrpc.AppendError(nil, nil, jsonrpc.ServerError(cause))
	return fmt.Appendf(nil, "HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/json\r\nConnection: close\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
}
