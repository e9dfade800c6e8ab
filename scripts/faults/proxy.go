package main

import (
	"context"
	"net"
	"sync"
	"time"
)

// delayProxy passes each connection on to target, with every byte held back for delay in each
// direction. It returns when ctx has ended and all its connections are closed.
func delayProxy(ctx context.Context, listener net.Listener, target func() (string, error), delay time.Duration) {
	var links sync.WaitGroup
	defer links.Wait()
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	for {
		near, err := listener.Accept()
		if err != nil {
			return
		}
		links.Go(func() {
			defer near.Close()
			address, err := target()
			if err != nil {
				return
			}
			far, err := new(net.Dialer).DialContext(ctx, "tcp", address)
			if err != nil {
				return
			}
			defer far.Close()
			defer context.AfterFunc(ctx, func() { _, _ = near.Close(), far.Close() })()
			links.Go(func() { delayCopy(near, far, delay) })
			delayCopy(far, near, delay)
		})
	}
}

// delayCopy reads on while earlier bytes wait, so that it adds delay and takes away no bandwidth.
func delayCopy(to, from net.Conn, delay time.Duration) {
	type packet struct {
		data []byte
		due  time.Time
	}
	packets := make(chan packet, 1024)
	go func() {
		defer close(packets)
		for buffer := make([]byte, 64<<10); ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			packets <- packet{append([]byte(nil), buffer[:n]...), time.Now().Add(delay)}
		}
	}()
	for p := range packets {
		time.Sleep(time.Until(p.due))
		if _, err := to.Write(p.data); err != nil {
			_ = from.Close()
		}
	}
	_ = to.Close()
}
