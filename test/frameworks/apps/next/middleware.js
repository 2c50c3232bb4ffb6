// Next bundles the handlers into this, for the edge runtime.

export function middleware() {}
