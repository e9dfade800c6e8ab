package main

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"slices"
)

// The plot's frame, in pixels, and its range of latency, in milliseconds.
const (
	width, height            = 760, 420
	left, right, top, bottom = 70, 730, 50, 365
	fastest, slowest         = 10.0, 10_000.0
)

// draw plots every measurement up to each system's first overload, with a line through the medians.
func (c *comparison) draw() []byte {
	const tick = 10_000
	var widest float64
	series := map[string]map[int]spread{}
	for _, p := range c.points {
		if p.Committed == 0 || float64(p.Rate) > firstStep*float64(c.highest(p.System, p.Run).Rate) {
			continue
		}
		if series[p.System] == nil {
			series[p.System] = map[int]spread{}
		}
		series[p.System][p.Rate] = append(series[p.System][p.Rate], p.P50)
		widest = max(widest, math.Ceil(float64(p.Rate)/tick)*tick)
	}
	x := func(rate float64) float64 { return left + (right-left)*rate/widest }
	y := func(ms float64) float64 {
		return bottom - (bottom-top)*math.Log(min(max(ms, fastest), slowest)/fastest)/math.Log(slowest/fastest)
	}

	var svg bytes.Buffer
	put := func(format string, args ...any) { fmt.Fprintf(&svg, format+"\n", args...) }
	put(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13" fill="#333">`, width, height)
	put(`<title>Median latency against offered load, %s</title><rect width="100%%" height="100%%" fill="#fff"/>`, c.app)
	for ms := fastest; ms <= slowest; ms *= 10 {
		put(`<path d="M%d %.1fH%d" stroke="#ddd"/><text x="%d" y="%.1f" text-anchor="end">%.0f</text>`, left, y(ms), right, left-8, y(ms)+4, ms)
	}
	for rate := 0.0; rate <= widest; rate += tick {
		put(`<path d="M%.1f %dV%d" stroke="#eee"/><text x="%.1[1]f" y="%[4]d" text-anchor="middle">%.0f</text>`, x(rate), top, bottom, bottom+20, rate)
	}
	put(`<text x="%d" y="%d" text-anchor="middle">transactions offered a second</text>`, (left+right)/2, height-12)
	put(`<text transform="translate(16 %d) rotate(-90)" text-anchor="middle">median latency, ms</text>`, (top+bottom)/2)
	for i, system := range []string{shardmint, cometGossip, cometQuiet} {
		colour, line := []string{"#0a7f62", "#c2410c", "#7c3aed"}[i], ""
		for _, rate := range slices.Sorted(maps.Keys(series[system])) {
			latencies := series[system][rate]
			slices.Sort(latencies)
			line += fmt.Sprintf("%.1f,%.1f ", x(float64(rate)), y(latencies.median()))
			for _, ms := range latencies {
				put(`<circle cx="%.1f" cy="%.1f" r="3" fill="%s"/>`, x(float64(rate)), y(ms), colour)
			}
		}
		put(`<polyline points="%s" fill="none" stroke="%s" stroke-width="1.5"/>`, line, colour)
		put(`<circle cx="%d" cy="24" r="5" fill="%s"/><text x="%d" y="28">%s</text>`, left+5+130*i, colour, left+16+130*i, system)
	}
	put(`</svg>`)
	return svg.Bytes()
}
