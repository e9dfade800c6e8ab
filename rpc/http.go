package rpc

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/pprof"
	"os"
	"strconv"
	"strings"

	"github.com/shardmint/shardmint/rpc/internal/jsonrpc"
	"github.com/shardmint/shardmint/rpc/internal/limit"
)

func extraHandlers(c Config) map[string]http.Handler {
	extra := make(map[string]http.Handler)
	maps.Copy(extra, c.Extra)
	if c.Pprof {
		mux := http.NewServeMux()
		mux.HandleFunc("/debug/pprof/", pprof.Index)
		mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
		mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
		extra["/debug/pprof"] = mux
	}
	return extra
}

// extraFor returns the handler that is mounted at a path or nearest above it.
func (s *Server) extraFor(path string) http.Handler {
	var found http.Handler
	longest := 0
	for mount, handler := range s.extra {
		if rest, ok := strings.CutPrefix(path, mount); ok && len(mount) > longest && (rest == "" || rest[0] == '/') {
			found, longest = handler, len(mount)
		}
	}
	return found
}

func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	if !s.handlers.TryRLock() {
		writeError(w, http.StatusServiceUnavailable, jsonrpc.ServerError(errStopping))
		return
	}
	defer s.handlers.RUnlock()
	if s.serveCORS(w, r) {
		return
	}
	if handler := s.extraFor(r.URL.Path); handler != nil {
		http.MaxBytesHandler(handler, int64(s.config.MaxBodyBytes)).ServeHTTP(w, r)
		return
	}
	e, method, err := s.locate(r.URL.Path)
	switch {
	case err != nil:
		writeError(w, http.StatusNotFound, jsonrpc.InvalidRequest(err))
	case r.Method == http.MethodOptions: // A preflight that serveCORS turned down must make no call.
		w.Header().Set("Allow", "GET, HEAD, POST")
		writeError(w, http.StatusMethodNotAllowed, jsonrpc.InvalidRequest(errors.New("use GET or POST")))
	case method == "websocket":
		e.serveWebSocket(w, r)
	default:
		e.serveCalls(w, r, method)
	}
}

// locate splits a path into a shard and what follows it.
func (s *Server) locate(path string) (e *endpoint, method string, err error) {
	rest, named := strings.CutPrefix(strings.Trim(path, "/"), "shard/")
	if !named {
		return s.endpoints[0], rest, nil
	}
	number, method, _ := strings.Cut(rest, "/")
	shard, err := strconv.ParseUint(number, 10, 32)
	if err != nil || shard >= uint64(len(s.endpoints)) {
		return nil, "", fmt.Errorf("unknown shard %.20q: this network has shards 0 to %d", number, len(s.endpoints)-1)
	}
	return s.endpoints[shard], strings.TrimLeft(method, "/"), nil
}

// serveCalls answers a URI call or, if the path names no method, a body of JSON-RPC.
func (e *endpoint) serveCalls(w http.ResponseWriter, r *http.Request, method string) {
	x := &exchange{endpoint: e, claim: e.budget.Claim()}
	defer x.claim.Free()
	body, err := x.claim.ReadAll(r.Body, r.ContentLength, e.config.MaxBodyBytes)
	if err != nil {
		w.Header().Set("Connection", "close")
		status, err := e.readFailure(err)
		writeError(w, status, err)
		return
	}
	if method == "" && len(body) == 0 {
		e.listRoutes(w, r)
		return
	}
	calls, batch, err := e.parse(r, method, body)
	if err != nil {
		writeError(w, http.StatusBadRequest, err)
		return
	}
	x.run(r.Context(), calls, batch)
	status := http.StatusOK // JSON-RPC reports a call's failure in the body alone.
	if method != "" && jsonrpc.IsMethodNotFound(x.failure) {
		status = http.StatusNotFound
	} else if method != "" && isFailedProbe(x.failure) {
		status = http.StatusServiceUnavailable
	} else if method != "" && x.failure != nil {
		status = http.StatusInternalServerError
	}
	writeJSON(w, status, x.out)
}

func (s *Server) parse(r *http.Request, method string, body []byte) (calls []jsonrpc.Call, batch bool, err error) {
	if method == "" {
		return jsonrpc.Parse(body, s.config.MaxBatch)
	}
	form, err := readForm(r, body, s.routes[method].params)
	if err != nil {
		return nil, false, jsonrpc.InvalidRequest(fmt.Errorf("the parameters are malformed: %w", err))
	}
	return []jsonrpc.Call{jsonrpc.URICall(method, form)}, false, nil
}

// readFailure explains why a body or a WebSocket message was not read.
func (s *Server) readFailure(err error) (status int, _ error) {
	switch {
	case errors.Is(err, limit.ErrTooLarge):
		err = fmt.Errorf("%w: the limit is %d bytes; send less at once, or raise rpc.max_body_bytes", err, s.config.MaxBodyBytes)
		return http.StatusRequestEntityTooLarge, jsonrpc.InvalidRequest(err)
	case errors.Is(err, limit.ErrBusy):
		return http.StatusServiceUnavailable, jsonrpc.ServerError(err)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return http.StatusRequestTimeout, jsonrpc.InvalidRequest(fmt.Errorf("the request did not arrive within %v", s.config.ReadTimeout))
	}
	return http.StatusBadRequest, jsonrpc.InvalidRequest(fmt.Errorf("the request is cut short: %w", err))
}

func writeError(w http.ResponseWriter, status int, err error) {
	writeJSON(w, status, jsonrpc.AppendError(nil, nil, err))
}

func writeJSON(w http.ResponseWriter, status int, body []byte) {
	if len(body) > 0 {
		body = append(body, '\n')
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = w.Write(body) // A client that has gone needs no answer.
}
