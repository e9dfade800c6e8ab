package rpc

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// serveCORS adds the headers that let an allowed origin read the answer. It returns true if the
// request was a preflight, which it has answered.
func (s *Server) serveCORS(w http.ResponseWriter, r *http.Request) (answered bool) {
	if len(s.config.CORSOrigins) == 0 {
		return false
	}
	header, origin := w.Header(), r.Header.Get("Origin")
	header.Add("Vary", "Origin")
	if origin == "" || !s.allows(origin) {
		return false
	}
	header.Set("Access-Control-Allow-Origin", origin)
	if r.Method != http.MethodOptions {
		return false
	}
	header.Set("Access-Control-Allow-Methods", "GET, HEAD, POST")
	header.Set("Access-Control-Allow-Headers", "Accept, Content-Type, Origin, X-Requested-With, X-Server-Time")
	header.Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
	return true
}

func (s *Server) allows(origin string) bool {
	origin = strings.ToLower(origin)
	return slices.ContainsFunc(s.config.CORSOrigins, func(pattern string) bool {
		prefix, suffix, wild := strings.Cut(strings.ToLower(pattern), "*")
		rest, ok := strings.CutPrefix(origin, prefix)
		return ok && (rest == "" && !wild || wild && strings.HasSuffix(rest, suffix))
	})
}

// mayConnect applies the same policy to a WebSocket, which browsers leave to the server.
func (s *Server) mayConnect(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	page, err := url.Parse(origin)
	return origin == "" || err == nil && strings.EqualFold(page.Host, r.Host) || s.allows(origin)
}
