package main

import (
	"maps"
	"net"
	"sync"

	"golang.org/x/net/http2"
)

// counts holds a node's calls by method name, and what it saw of its connections.
type counts struct {
	mutex  sync.Mutex
	byName map[string]int
}

func newCounts() *counts {
	return &counts{byName: map[string]int{"connections": 0, "pings": 0, "settings": 0, "goAways": 0, "bytesSent": 0}}
}

func (c *counts) add(name string, amount int) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.byName[name] += amount
}

func (c *counts) snapshot() map[string]int {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return maps.Clone(c.byName)
}

// grpc-go has no hook for control frames, so they are read off the socket.
type countingListener struct {
	net.Listener
	counts *counts
}

func (l countingListener) Accept() (net.Conn, error) {
	socket, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	l.counts.add("connections", 1)
	return &countingSocket{Conn: socket, counts: l.counts, received: frameScanner{toSkip: len(http2.ClientPreface)}}, nil
}

type countingSocket struct {
	net.Conn
	counts         *counts
	received, sent frameScanner
}

func (s *countingSocket) Read(buffer []byte) (int, error) {
	length, err := s.Conn.Read(buffer)
	s.received.scan(buffer[:length], func(kind http2.FrameType, flags http2.Flags) {
		switch {
		case kind == http2.FramePing && !flags.Has(http2.FlagPingAck):
			s.counts.add("pings", 1)
		case kind == http2.FrameSettings && !flags.Has(http2.FlagSettingsAck):
			s.counts.add("settings", 1)
		}
	})
	return length, err
}

func (s *countingSocket) Write(buffer []byte) (int, error) {
	s.counts.add("bytesSent", len(buffer))
	s.sent.scan(buffer, func(kind http2.FrameType, _ http2.Flags) {
		if kind == http2.FrameGoAway {
			s.counts.add("goAways", 1)
		}
	})
	return s.Conn.Write(buffer)
}

const frameHeaderBytes = 9

// A frameScanner finds the HTTP/2 frames in a stream of bytes, wherever that is cut.
type frameScanner struct {
	toSkip int
	header []byte
}

func (s *frameScanner) scan(chunk []byte, onFrame func(http2.FrameType, http2.Flags)) {
	for len(chunk) > 0 {
		skipped := min(s.toSkip, len(chunk))
		s.toSkip, chunk = s.toSkip-skipped, chunk[skipped:]
		taken := min(frameHeaderBytes-len(s.header), len(chunk))
		s.header, chunk = append(s.header, chunk[:taken]...), chunk[taken:]
		if len(s.header) == frameHeaderBytes {
			onFrame(http2.FrameType(s.header[3]), http2.Flags(s.header[4]))
			s.toSkip = int(s.header[0])<<16 | int(s.header[1])<<8 | int(s.header[2])
			s.header = s.header[:0]
		}
	}
}
