// A worker that ticks. In a background tab, the page's own timers may run only once a minute.

setInterval(() => postMessage(null), 5000);
