export { metricsHandler, type MetricsHandler } from './handler.js';
