// The page (page/) asks the handler (http/) for a snapshot (snapshot/) twice a second. Nothing is kept for a browser
// between two requests. What has happened is noted all the time (history/), whether or not a page is open.
export { dashboardHandler, type DashboardHandler, type DashboardOptions } from './http/handler.js';
