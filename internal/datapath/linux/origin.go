package linux

const (
	// A flow is forwarded once one part in forwardedPart of forwardedWindow bytes had no socket.
	// The window is short, since such a flow soon fills a long queue.
	forwardedWindow, forwardedPart = 16 << 10, 4
	// It is local again once less than a part in localPart of localWindow had none. The gap
	// keeps a flow of both kinds from having its queue resized again and again.
	localWindow, localPart = 1 << 20, 64
)

// origin tells a flow of this host's sockets, which a queue holds back, from one that it forwards.
type origin struct {
	forwarded bool
	// offered and socketless are the classifier's totals as the window began.
	offered, socketless uint64
}

// observe takes the classifier's totals.
func (o *origin) observe(offered, socketless uint64) (changed bool) {
	window, part := uint64(forwardedWindow), uint64(forwardedPart)
	if o.forwarded {
		window, part = localWindow, localPart
	}
	if offered-o.offered < window {
		return false
	}
	forwarded := part*(socketless-o.socketless) >= offered-o.offered
	changed = forwarded != o.forwarded
	*o = origin{forwarded, offered, socketless}
	return changed
}
